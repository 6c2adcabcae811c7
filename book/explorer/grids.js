// Draws the shares in `data` on `form`; page() supplies both.
const fields = form.elements;
const chart = form.querySelector("svg");
const x = (epsilon) => 45 + (265 * epsilon) / 8.3;
const y = (share) => 160 - 150 * share;
const percent = (share) => `${Math.round(100 * share) + 0}%`;
const amount = (value) => (Number(value.toPrecision(2)) + 0).toLocaleString("en-US");
const line = (points) => points.map(([epsilon, share]) => `${x(epsilon)},${y(share)}`).join(" ");

fields.grid.replaceChildren(...Object.keys(data.shares).map((code) => new Option(data.names[code], code)));

function drawChart(curves, point, bounded) {
  const shape = startChart(chart, "ε", "share kept");
  for (const tick of [0, 0.25, 0.5, 0.75, 1]) {
    shape("line", { x1: 45, x2: 310, y1: y(tick), y2: y(tick), class: "grid" });
    shape("text", { x: 42, y: y(tick) + 4, "text-anchor": "end" }, 100 * tick);
  }
  for (const tick of [0, 2, 4, 6, 8]) shape("text", { x: x(tick), y: 180, "text-anchor": "middle" }, tick);
  if (bounded) {
    shape("polyline", { points: line(data.ceiling), fill: "none", stroke: "currentColor", "stroke-dasharray": "4 3" });
    shape("text", { x: x(4.4), y: y(0.86), "text-anchor": "end" }, "upper bound, if Gaussian");
  }
  for (const [method, points] of Object.entries(curves)) {
    const width = method === fields.mechanism.value ? 3 : 1.2;
    const path = line(points.map((each) => [each.epsilon, each.share]));
    shape("polyline", { points: path, fill: "none", stroke: data.colors[method], "stroke-width": width });
  }
  const [at, color] = [x(point.epsilon), data.colors[fields.mechanism.value]];
  shape("line", { x1: at, x2: at, y1: y(point.share_low), y2: y(point.share_high), stroke: "currentColor" });
  shape("circle", { cx: at, cy: y(point.share), r: 4, fill: color, stroke: "currentColor" });
}

function draw() {
  const controllers = data.shares[fields.grid.value];
  fields.controller.options[1].disabled = !controllers.battery;
  if (!controllers.battery) fields.controller.value = "purchase";
  const purchase = fields.controller.value === "purchase";
  const curves = controllers[fields.controller.value];
  const pointOf = (method) => curves[method].find((each) => each.epsilon === 2 ** fields.step.value);
  const point = pointOf(fields.mechanism.value);
  fields.epsilon.value = point.epsilon;
  fields.share.value = percent(point.share);
  fields.interval.value = `${percent(point.share_low)} to ${percent(point.share_high)}`;
  fields.rivals.value = ["symbol", "piecewise"].map((method) => percent(pointOf(method).share)).join(" and ");
  fields.saving.value = point.saving === null ? "choose one grid" : `${amount(point.saving)} ${purchase ? "MWh" : "dollars"}`;
  fields.year.value = (365 * point.epsilon).toLocaleString("en-US");
  // The upper bound is for a squared error and one release, if the surprise is one Gaussian number.
  drawChart(curves, point, purchase && fields.grid.value !== "Florida");
}

addLegend((method) => data.colors[method]);
form.addEventListener("input", draw);
draw();
