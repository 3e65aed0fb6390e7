// A public name finds its entry in the reference first. Other words find the pages that teach first.
// Sphinx needs all the weights as well, and these are its defaults.
var Scorer = {
  score: ([page, , anchor, , score]) => (page.startsWith("api") && !anchor ? score - 1 : score),
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
