// The dashboard's series: what the workers have lately seen of any key, beside what they expected.

const ASK_SERIES_EVERY = 10_000;
const REACHES = ["Latest", "Longer", "Longer still", "Longest"];

function recentChart(one, reach) {
  // Single visits, or zeros and ones, say nothing: they need blocks.
  const levels = one.levels.filter((level, at) => !at || level.value.length >= 4);
  const single = one.by_visit || (one.share && levels[0].value.every((value) => value === 0 || value === 1));
  const level = levels[Math.min(reach + 2 * single, levels.length - 1)];
  const stride = level.index[1] - level.index[0];
  const subject = stride > 1 ? `${one.subject}, means of ${number(stride)}` : one.subject;
  const expectation = level.expected_by ? "expected from earlier cycles" : "expected from its recent past";
  return seriesChart(level, [], { subject, height: 170, format: one.share ? percent : tickText, expectation });
}

function recentCard(one, reach) {
  const latest = one.levels[0]?.time.at(-1);
  const query = new URLSearchParams({ monitor: one.monitor, key: keyText(one.key) });
  return h(
    "article.card",
    h(".byline", h("strong", one.monitor), keyChips(one.key)),
    h(
      "p.muted.foot",
      counted(one.count, "value"),
      finite(latest) && `, the latest at ${dayText(latest)} UTC`,
      " · ",
      h("a", { href: `#/?${query}` }, "incidents"),
    ),
    one.levels.length ? recentChart(one, reach) : h("p.muted.foot", `It watches ${one.subject}, which is no single number.`),
  );
}

function recentPage({ series, total, workers, answered }, reach) {
  if (!workers) return empty("No worker is running", h("p", "The workers hold the series."));
  if (!answered) return empty("No worker has answered yet", h("p", "They need the ACLs Read and Write on the series topic."));
  if (!series.length) return empty("No series matches", h("p", "Widen the filters, or wait for the first values."));
  const cards = [...series].sort((a, b) => !a.levels.length - !b.levels.length).map((one) => recentCard(one, reach));
  return [
    total > series.length && h("p.muted", `${series.length} of ${number(total)} series. Filter by key to find any other.`),
    answered < workers && h("p.muted", `Only ${answered} of ${workers} workers answered in time.`),
    h(".grid", cards),
  ];
}

function recentView(_, filter) {
  const list = h("div", empty("Asking the workers…"));
  const reach = h("select", { ariaLabel: "Reach", onchange: draw }, ...REACHES.map((name) => h("option", name)));
  let [found, asked, typing, shown] = [null, 0];
  const bar = filterBar(filter, () => (clearTimeout(typing), (typing = setTimeout(load, 300))), { extra: reach });
  async function draw() {
    const state = JSON.stringify([found, reach.selectedIndex]);
    if (found && shown !== (shown = state)) fill(list, await attempt(() => recentPage(found, reach.selectedIndex)));
  }
  async function load() {
    const turn = (asked = Date.now());
    try {
      const answer = await get(`series?${filter}`);
      if (turn !== asked) return;
      [found, asked] = [answer, answer.answered ? asked : 0];
      await draw();
    } catch (error) {
      shown = fill(list, empty("The workers cannot be asked", h("p", error.message)));
    }
  }
  function update() {
    bar.offer(Object.keys(health.pipeline?.monitors ?? {}));
    if (health.pipeline && !document.hidden && Date.now() - asked > ASK_SERIES_EVERY) load();
  }
  return { element: [bar.element, list], update };
}
