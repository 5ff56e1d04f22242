// A series over time, with each change's onset and detection marked.

const DAY = 86400;
const TIME_STEPS = [0.1, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY];
const LEVELS = ["median", "geometric_mean", "mean", "rate"];

const levelName = (alert) => LEVELS.find((name) => finite(alert.before?.[name]) && finite(alert.after?.[name]));
const ascending = (values) => values.filter(finite).sort((a, b) => a - b);

// Times make the axis when they run forward and tell most points apart. Otherwise positions do.
function horizontal({ index, time }) {
  const times = (time ?? []).map(epoch);
  const advances = times.filter((moment, at) => moment > times[at - 1]).length;
  if (times.length !== index.length || !times.every(finite) || advances < 0.6 * (times.length - 1)) {
    return { xs: index, timed: false, place: (moment) => moment.index };
  }
  let latest = -Infinity;
  const xs = times.map((moment) => (latest = Math.max(latest, moment)));
  return { xs, timed: true, place: (moment) => epoch(moment.time) };
}

function timeTicks({ min, max, chart: { width } }) {
  const least = (max - min) / Math.max(2, width / 110);
  const step = TIME_STEPS.find((size) => size >= least) ?? Math.ceil(least / DAY) * DAY;
  const first = Math.ceil(min / step);
  const count = Math.min(30, Math.floor(max / step) - first + 1);
  return Array.from({ length: count }, (_, at) => ({ value: (first + at) * step }));
}

function timeTickText(value, at, ticks) {
  const step = ticks.length > 1 ? ticks[1].value - ticks[0].value : 1;
  const [day, time] = clock(value).split(" ");
  const date = dayText(value).split(",")[0];
  if (step >= DAY || !time) return step > 20 * DAY ? day : date;
  const text = step >= 60 ? time.slice(0, 5) : time + (step < 1 ? (value % 1).toFixed(1).slice(1) : "");
  return at && clock(ticks[at - 1].value).startsWith(day) ? text : [text, date];
}

function horizontalScale({ xs, timed }, spans) {
  const ends = ascending([xs[0], xs.at(-1), ...spans.map((span) => span.to)]);
  const margin = (ends.at(-1) - ends[0]) / 100 || 1;
  const scale = { type: "linear", min: ends[0], max: ends.at(-1) + margin, grid: { drawOnChartArea: false } };
  const ticks = { maxRotation: 0, includeBounds: false };
  if (!timed) return { ...scale, ticks: { ...ticks, callback: tickText, precision: 0, maxTicksLimit: 8 } };
  const afterBuildTicks = (axis) => (axis.ticks = timeTicks(axis));
  return { ...scale, afterBuildTicks, ticks: { ...ticks, callback: timeTickText, autoSkip: false } };
}

// The line sets the range. The band of extremes may run off it, so that one outlier cannot flatten a change.
function verticalScale(series, levels, format) {
  const values = ascending([...series.value, ...(series.expected ?? []), ...levels]);
  const [least, most, middle] = [values[0], values.at(-1), values[values.length >> 1]];
  const scale = { border: { display: false }, grid: { drawTicks: false } };
  const ticks = { callback: format, maxTicksLimit: 6, padding: 6, includeBounds: false };
  if (least > 0 && most > 20 * middle) {
    const afterBuildTicks = (axis) =>
      (axis.ticks = axis.ticks.filter(({ value }) => /^1e/.test(value.toExponential(0))));
    return { ...scale, type: "logarithmic", min: least / 1.3, max: most * 1.3, afterBuildTicks, ticks };
  }
  const extremes = ascending([least, most, ...(series.low ?? []), ...(series.high ?? [])]);
  const span = most - least || Math.abs(most) || 1;
  const min = Math.max(extremes[0], least - span / 3) - span / 20;
  const max = Math.min(extremes.at(-1), most + span / 3) + span / 20;
  const ceiling = format === percent && most <= 1 ? 1 : Infinity;
  return { ...scale, min: extremes[0] >= 0 ? Math.max(min, 0) : min, max: Math.min(max, ceiling), ticks };
}

function paintSpans(spans) {
  return underlay((ctx, area, { x }) => {
    for (const span of spans) {
      const [from, to] = [x.getPixelForValue(span.from), x.getPixelForValue(span.to)];
      ctx.fillStyle = faint("after", spans.length > 10 ? 0.03 : 0.08);
      ctx.fillRect(from, area.top, to - from, area.height);
      rule(ctx, area, from, "after");
      rule(ctx, area, to, "text", [3, 3]);
    }
  });
}

function levelLines(alert, { xs, place }) {
  const name = alert && levelName(alert);
  if (!name) return [];
  const onset = place(alert.onset);
  const ends = { before: [Math.min(xs[0], onset), onset], after: [onset, Math.max(xs.at(-1), place(alert.detected))] };
  return Object.entries(ends).map(([side, span]) => ({
    data: span.map((x) => ({ x, y: alert[side][name] })),
    borderColor: color(side),
    borderWidth: 2.5,
    order: -1,
  }));
}

// `series` has `index`, `time` and `value`, and may have `low` and `high`. `closeUp` is an alert whose levels to draw.
// With an `expectation`, which is its name, the series has `expected`, and `low` and `high` are the range around that.
function seriesChart(series, alerts, look) {
  const { subject, height, closeUp, expectation, format = tickText, names = ["onset", "detected"] } = look;
  const axis = horizontal(series);
  const spans = alerts
    .map((alert) => ({ from: axis.place(alert.onset), to: axis.place(alert.detected) }))
    .filter((span) => finite(span.to));
  const line = (values) => values.map((y, at) => ({ x: axis.xs[at], y }));
  const banded = series.low?.some((low, at) => low !== series.high[at]);
  const band = banded && [
    { data: line(series.low), borderWidth: 0 },
    { data: line(series.high), borderWidth: 0, fill: "-1", backgroundColor: faint(expectation ? "before" : "line", 0.13) },
    ...(expectation ? [{ data: line(series.expected), borderColor: color("before"), borderWidth: 1.2 }] : []),
  ];
  const levels = levelLines(closeUp, axis);
  const main = {
    data: line(series.value),
    borderColor: color("line"),
    borderWidth: 1.4,
    backgroundColor: color("line"),
  };
  const y = verticalScale(
    series,
    levels.map((level) => level.data[0].y),
    format,
  );
  const callbacks = {
    title: ([item]) => item && (axis.timed ? `${clock(item.raw.x)} UTC` : `value ${number(item.raw.x)}`),
    label: (item) => (format === percent ? percent(item.raw.y) : number(item.raw.y, 5)),
  };
  const config = {
    type: "line",
    data: { datasets: [main, ...(band || []), ...levels] },
    options: {
      parsing: false,
      elements: {
        point: { radius: series.value.length < 2 ? 3 : 0, hoverRadius: 0 },
        line: { borderJoinStyle: "round" },
      },
      interaction: { mode: "nearest", axis: "x", intersect: false },
      scales: { x: horizontalScale(axis, spans), y },
      plugins: { tooltip: { filter: (item) => !item.datasetIndex, displayColors: false, callbacks } },
    },
    plugins: [paintSpans(spans)],
  };
  const level = levels.length && levelName(closeUp).replace("_", " ");
  const caption = `${subject}${y.type ? " (log scale)" : ""}, by ${axis.timed ? "time (UTC)" : "position"}`;
  return [
    chart(caption, height, config),
    legend(
      ["series", caption],
      banded && (expectation ? ["before.area", expectation] : ["band", "least to most"]),
      level && ["before.level", `${level} before`],
      level && ["after.level", "after"],
      spans.length && ["onset", names[0]],
      spans.length && ["detected", names[1]],
    ),
  ];
}
