"""The formats of workbooks: `xlsx`, `xls` and `ods` each give a list of `sheets`.

`number_formats` says what a stored number means once its format has scaled it or added a unit.
"""
