// What all charts share, and the bars for shares that moved.

const color = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const faint = (name, opacity) =>
  color(name) +
  Math.round(opacity * 255)
    .toString(16)
    .padStart(2, "0");

function chart(description, height, config) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 11 };
  Object.assign(Chart.defaults.font, font);
  Object.assign(Chart.defaults, { color: color("muted"), borderColor: color("grid"), animation: false });
  Chart.defaults.maintainAspectRatio = false;
  Chart.defaults.plugins.legend.display = false;
  const canvas = h("canvas", { role: "img", ariaLabel: description });
  const box = h(".chart", canvas);
  box.style.height = `${height}px`;
  new Chart(canvas, config);
  return box;
}

// Free the charts of elements that have left the page.
function sweep() {
  for (const drawn of Object.values(Chart.instances)) {
    if (!drawn.canvas.isConnected) drawn.destroy();
  }
  [...waiting.keys()].filter((box) => !box.isConnected).forEach(stopWaiting);
}

function legend(...entries) {
  return h(
    ".legend",
    entries.filter(Boolean).map(([swatch, text]) => h("span", h(`i.${swatch}`), text)),
  );
}

// A Chart.js plugin that paints under the data, within the axes.
function underlay(paint) {
  const beforeDatasetsDraw = ({ ctx, chartArea: area, scales }) => {
    ctx.save();
    ctx.beginPath();
    ctx.rect(area.left - 1, area.top, area.width + 2, area.height);
    ctx.clip();
    paint(ctx, area, scales);
    ctx.restore();
  };
  return { beforeDatasetsDraw };
}

function rule(ctx, area, x, name, dashes = []) {
  ctx.setLineDash(dashes);
  Object.assign(ctx, { strokeStyle: color(name), lineWidth: 1.25 });
  ctx.beginPath();
  ctx.moveTo(x, area.top);
  ctx.lineTo(x, area.bottom);
  ctx.stroke();
}

// `moves` is a list of { name, before, after }.
function shareBars(description, moves, format = percent) {
  const bars = (side) => ({
    label: side,
    data: moves.map((move) => move[side]),
    backgroundColor: color(side),
    borderRadius: 2,
    maxBarThickness: 12,
    categoryPercentage: 0.72,
  });
  const name = function (row) {
    return shortened(moves[row].name, Math.floor(this.chart.width / 16));
  };
  const config = {
    type: "bar",
    data: { labels: moves.map((move) => move.name), datasets: [bars("before"), bars("after")] },
    options: {
      indexAxis: "y",
      interaction: { mode: "index", axis: "y", intersect: false },
      scales: {
        x: { ticks: { callback: format, maxTicksLimit: 6, maxRotation: 0 }, border: { display: false } },
        y: { grid: { display: false }, ticks: { callback: name, autoSkip: false, color: color("text") } },
      },
      plugins: { tooltip: { callbacks: { label: (item) => `${item.dataset.label}: ${format(item.raw)}` } } },
    },
  };
  return [chart(description, 40 + 30 * moves.length, config), legend(["before", "before"], ["after", "after"])];
}
