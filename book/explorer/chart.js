// What the explorers' charts share. Each is an SVG of 320 by 200.

// Adds a key to the colours of the mechanisms that the form offers.
function addLegend(colorOf) {
  const legend = document.createElement("p");
  legend.className = "legend";
  for (const option of form.elements.mechanism.options) {
    const key = legend.appendChild(document.createElement("span"));
    key.textContent = option.text;
    key.style.setProperty("--key", colorOf(option.value));
  }
  form.querySelector(".views").after(legend);
}

// Empties the chart, labels its axes, and returns a function that adds one shape to it.
function startChart(chart, across, up) {
  function shape(tag, attributes, text = "") {
    const node = document.createElementNS(chart.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    chart.append(node);
  }

  chart.replaceChildren();
  shape("text", { x: 178, y: 196, "text-anchor": "middle" }, across);
  shape("text", { transform: "translate(10 85) rotate(-90)", "text-anchor": "middle" }, up);
  return shape;
}
