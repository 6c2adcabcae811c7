// Draws the frontier in `data` on `form`; page() supplies both.
const fields = form.elements;
const chart = form.querySelector("svg");
const x = (epsilon) => 45 + (265 * (Math.log10(epsilon) + 2.6)) / 6.2;
const y = (regret) => 165 - 175 * Math.max(regret, 0);
const digits = (value, places) => (Number(value.toFixed(places)) + 0).toFixed(places);
// The slider stops at every ε that any mechanism was measured at, so a change of mechanism keeps it.
const stops = [...new Set(Object.values(data).flatMap((curve) => curve.points.map((each) => each.epsilon)))];
stops.sort((a, b) => a - b);

// A curve's point at this ε, or null beyond its ends, with words on any that was not measured.
function pointAt({ points }, epsilon) {
  const [before, after] = [points.findLast((each) => each.epsilon <= epsilon), points.find((each) => each.epsilon >= epsilon)];
  if (!before || !after) return [null, `This mechanism was measured only from ε = ${points[0].epsilon} to ${points.at(-1).epsilon}.`];
  if (before === after) return [before, ""];
  const part = (x(epsilon) - x(before.epsilon)) / (x(after.epsilon) - x(before.epsilon));
  const between = Object.keys(before).map((key) => [key, before[key] + part * (after[key] - before[key])]);
  const words = `These figures are read off the line between the measured points at ε = ${before.epsilon} and ${after.epsilon}.`;
  return [{ ...Object.fromEntries(between), epsilon }, words];
}

function drawChart(chosen, point) {
  const shape = startChart(chart, "ε", "realised regret");
  for (const tick of [0, 0.2, 0.4, 0.6, 0.8]) {
    shape("text", { x: 40, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  for (const tick of [0.01, 0.1, 1, 10, 100, 1000]) {
    shape("line", { x1: x(tick), x2: x(tick), y1: y(0), y2: 5, class: "grid" });
    shape("text", { x: x(tick), y: 180, "text-anchor": "middle" }, tick);
  }
  // Counts are made from the rides, and the other releases from the networks' forecasts.
  const levels = [
    ["free forecast", chosen.points[0].free, -4],
    ["networks, no noise", data.symbol.points[0].noise_free, -4],
    ["counts, no noise", data.counts.points[0].noise_free, 13],
  ];
  for (const [label, regret, shift] of levels) {
    shape("line", { x1: 45, x2: 310, y1: y(regret), y2: y(regret), stroke: "currentColor", "stroke-dasharray": "2 3" });
    shape("text", { x: 310, y: y(regret) + shift, "text-anchor": "end" }, label);
  }
  for (const curve of Object.values(data)) {
    const points = curve.points.map((each) => `${x(each.epsilon)},${y(each.regret)}`).join(" ");
    shape("polyline", { points, fill: "none", stroke: curve.color, "stroke-width": curve === chosen ? 3 : 1.2 });
  }
  if (!point) return;
  const at = x(point.epsilon);
  shape("line", { x1: at, x2: at, y1: y(point.free - point.low), y2: y(point.free - point.high), stroke: chosen.color });
  shape("circle", { cx: at, cy: y(point.regret), r: 5, fill: chosen.color, stroke: "currentColor" });
}

function draw() {
  const [curve, epsilon] = [data[fields.mechanism.value], stops[fields.point.value]];
  const [point, words] = pointAt(curve, epsilon);
  const covers = fields.mechanism.value === "counts" ? "for one ride" : "for each of three sources' releases";
  form.querySelector(".covers").textContent = covers;
  form.querySelector(".unmeasured").textContent = words;
  form.querySelector(".over").hidden = !(point?.share > 1);
  fields.epsilon.value = fields.point.ariaValueText = epsilon;
  fields.realised.value = point ? digits(point.regret, 2) : "–";
  fields.saving.value = point ? digits(point.saving, 2) : "–";
  fields.interval.value = point ? `${digits(point.low, 2)} to ${digits(point.high, 2)}` : "–";
  fields.share.value = point ? `${digits(100 * point.share, 0)}%` : "–";
  drawChart(curve, point);
}

fields.point.max = stops.length - 1;
fields.point.value = stops.indexOf(4);
addLegend((mechanism) => data[mechanism].color);
form.addEventListener("input", draw);
draw();
