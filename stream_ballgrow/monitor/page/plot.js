// An incident's leading feature against its expected range.

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.append(...children);
  return element;
}

function widened(values, margin) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = margin * (high - low) || Math.abs(high) / 1000 || 1;
  return [low - room, high + room];
}

// `marked` is the part of the x axis that the incident covers, and `note` is written on it.
function drawPlot(plot, marked, width, height, note) {
  const timed = plot.axis === "time";
  const numbers = [...plot.value, ...plot.low, ...plot.high].filter((value) => value !== null);
  const [[x0, x1], [y0, y1]] = [widened([...plot.x, ...marked], 0.01), widened(numbers.length ? numbers : [0], 0.06)];
  const digits = Math.min(Math.max(4, 2 + Math.ceil(Math.log10(Math.max(Math.abs(y0), Math.abs(y1)) / (y1 - y0)))), 15);
  const levels = ticks(y0, y1, height / 50).map((value) => [value, number(value, digits)]);
  const left = 12 + 7 * Math.max(...levels.map(([, text]) => text.length), 1);
  const x = (value) => +(left + ((width - left - 4) * (value - x0)) / (x1 - x0)).toFixed(1);
  const y = (value) => +(4 + ((height - 28) * (y1 - value)) / (y1 - y0)).toFixed(1);
  const along = (value) => (timed ? clock(value, x1 - x0) : number(value));
  const alerts = new Set(plot.alert);
  const gaps = plot.x.slice(1).map((at, i) => x(at) - x(plot.x[i])).sort((a, b) => a - b);
  // A range reaches halfway to the next record, but not across a silence.
  const reach = Math.max(3 * (gaps[gaps.length >> 1] ?? 0), 4);
  const edge = (i, way) => x(plot.x[i]) + way * Math.min(Math.abs(x(plot.x[i + way] ?? plot.x[i]) - x(plot.x[i])) / 2, reach);

  // Each record has its own range, as it may belong to another regime than its neighbours.
  const ranges = plot.x.map((_, i) => (plot.low[i] === null ? "" : `M${edge(i, -1) - 1},${y(plot.low[i]) + 1}H${edge(i, 1) + 1}V${y(plot.high[i]) - 1}H${edge(i, -1) - 1}Z`));
  const dots = plot.x.flatMap((at, i) => (plot.value[i] === null ? [] : [
    shape("circle", { class: alerts.has(i) ? "alert" : "value", cx: x(at), cy: y(plot.value[i]), r: alerts.has(i) ? 3 : 2 },
      shape("title", {}, `${timed ? clock(at) : along(at)}: ${number(plot.value[i], digits)}`)),
  ]));
  return shape("svg", { class: "plot", width, height, role: "img", "aria-label": `${plot.label} against its expected range` },
    shape("rect", { class: "during", x: x(marked[0]) - 3, width: x(marked[1]) - x(marked[0]) + 6, y: 0, height: height - 22 }),
    ...levels.flatMap(([value, text]) => [
      shape("line", { x1: left, x2: width, y1: y(value), y2: y(value) }),
      shape("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, text),
    ]),
    ...ticks(x0, x1, (width - left) / (timed && x1 - x0 > 432e5 ? 110 : 75), timed).filter((value) => x(value) < width - 36)
      .map((value) => shape("text", { x: x(value), y: height - 5, "text-anchor": "middle" }, along(value))),
    shape("path", { class: "range", d: ranges.join("") }),
    ...(note ? [shape("text", { x: (x(marked[0]) + x(marked[1])) / 2, y: 16, "text-anchor": "middle" }, note)] : []),
    ...dots);
}
