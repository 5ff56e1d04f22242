// The list of incidents and the page of one. `source` is the report's data or the dashboard's API.

const PAGE = 20;
const LISTED = 3;
const VERDICTS = { acknowledged: "acknowledged", not_useful: "not useful" };

const incidentHref = ({ id }) => `#/incidents/${encodeURIComponent(id)}`;
const leadOf = (incident) => incident.alerts.find((alert) => alert.id === incident.lead) ?? incident.alerts[0];
const lengthText = ({ started, span }, to) => (started ? duration(to - span[0]) : counted(to - span[0], "value"));
// Only plain words are capitalised: a sentence may as well begin with a field, an address or a route.
const capitalised = (text) => text.replace(/^(the|for|only|no|source|overall,) /, (word) => word[0].toUpperCase() + word.slice(1));
const headline = ({ sentences }) => capitalised(sentences[0]);
const subline = ({ sentences }) => sentences[1] && h("p.also", capitalised(sentences[1]));
const whereLine = ({ where, monitors }) =>
  where && h(".byline.where", h("span.name", monitors[0]), h("span.chip", shortened(where, 200)));

function stateText(incident) {
  if (incident.state === "ended") return `lasted ${lengthText(incident, incident.span[2])}`;
  return incident.state === "open" ? "ongoing" : "no return seen";
}

function incidentByline(incident) {
  const { severity, kind, place, state, started, span, verdict, muted } = incident;
  return h(
    ".byline",
    finite(place) && h(`span.pin.${severity}`, place + 1),
    kind === "warning" ? h("span.badge.warning", "warning") : h(`span.badge.${severity}`, severity),
    h("time", started ? `${dayText(span[0])} UTC` : `from value ${number(span[0])}`),
    h(state === "open" ? "span.ongoing" : "span.muted", `· ${stateText(incident)}`),
    verdict && h("span.badge.quiet", VERDICTS[verdict]),
    muted && h("span.badge.quiet", "muted"),
  );
}

function shareMeter(share) {
  const bar = h("i");
  bar.style.width = `${100 * Math.min(1, Math.max(0, share))}%`;
  return finite(share) && h("span.share", h("span.meter", bar), `${Math.round(100 * share)}%`);
}

function causeList(causes) {
  const row = ({ field, value, share }) =>
    h("li", h("span.muted", field), h("code", { title: spelled(value) }, spelled(value)), shareMeter(share));
  return causes.length > 0 && h("ul.causes", { title: "Each cause's share of the change" }, causes.slice(0, 3).map(row));
}

// With a key filter, or for many keys, the card lists the alerts themselves.
function members({ alerts, count }) {
  const changes = alerts.filter((alert) => !alert.returned);
  const row = (alert) =>
    h("li", alertLink(alert, keyText(alert.key) || alert.monitor), h("span.muted", alert.summary));
  const keys = new Set(changes.map((alert) => keyText(alert.key)));
  return (keys.size > 1 || count > alerts.length) && h("ul.members", changes.slice(0, LISTED).map(row));
}

function incidentCard(source, incident) {
  const { monitors, count, span, severity, causes } = incident;
  const lead = leadOf(incident);
  const words = [
    incidentByline(incident),
    h("h2", h("a", { href: incidentHref(incident) }, headline(incident))),
    subline(incident),
    whereLine(incident),
    causeList(causes),
    lead.id === incident.lead ? members(incident) : h("p.muted", alertLink(lead, keyText(lead.key)), `: ${lead.summary}`),
    h(
      "p.muted.foot",
      `${counted(count, "alert")} of ${monitors.slice(0, 4).join(", ")}${monitors.length > 4 ? ", …" : ""}`,
      ` · detected ${span[1] > span[0] ? `after ${lengthText(incident, span[1])}` : "at once"}`,
    ),
    source.actions?.(incident),
  ];
  async function drawing() {
    const best = (await source.traffic?.(incident))?.find((traffic) => traffic.telling);
    if (best) return trafficChart(best, [incident], { height: 176, closeUp: true });
    const whole = await source.whole?.(lead, { large: false, incident });
    return whole ?? picture(await source.alert(lead.id), { large: false }) ?? h("span");
  }
  const card = h(`article.card.incident.${severity}`, h(".words", words), lazily(h(".picture"), drawing));
  card.classList.toggle("settled", incident.waiting === false);
  return card;
}

// The fields that narrow a list. They live in the address, so a link or the Back button keeps them.
function filterBar(filter, changed, { warnings, hint = "Filter by key", extra }) {
  const set = (name, value) => {
    if (value) filter.set(name, value);
    else filter.delete(name);
    history.replaceState(null, "", `${location.hash.split("?")[0] || "#/"}${String(filter) && "?"}${filter}`);
    changed();
  };
  const monitor = h("select", { ariaLabel: "Monitor", onchange: () => set("monitor", monitor.value) });
  const key = h("input", { type: "search", ariaLabel: "Key", placeholder: hint, value: filter.get("key") ?? "" });
  key.oninput = () => set("key", key.value.trim());
  const box = h("input", { type: "checkbox", checked: filter.has("warnings") });
  box.onchange = () => set("warnings", box.checked && "true");
  const offer = (names) => {
    const all = [...new Set(["", ...names, filter.get("monitor") ?? ""])];
    if (all.length === monitor.length) return;
    fill(
      monitor,
      all.map((name) => h("option", { value: name }, name || "All monitors")),
    );
    monitor.value = filter.get("monitor") ?? "";
  };
  return { element: h(".filters", monitor, key, warnings && h("label", box, "Warnings"), extra), offer };
}

function moreButton(left, onclick) {
  return left > 0 && h("button.more", { onclick }, `Show more (${number(left)} left)`);
}

function incidentsView(source, filter) {
  const [heading, list] = [h("div"), h(".list")];
  let [limit, cards, latest, shown] = [PAGE, new Map(), 0, ""];
  const bar = filterBar(filter, () => update(PAGE), { ...source, hint: "Filter by key or cause" });
  async function update(wanted = limit) {
    const turn = ++latest;
    const found = await source.incidents(filter, (limit = wanted));
    if (turn !== latest) return;
    fill(heading, source.heading(found));
    bar.offer(found.monitors);
    bar.element.hidden = !found.changes && !found.warnings;
    // Cards that are as they were keep their charts.
    const named = found.incidents.map((one) => [JSON.stringify({ ...one, alerts: one.alerts[0].id }), one]);
    const state = JSON.stringify([named.map(([name]) => name), found.total]);
    if (state === shown && cards.size) return;
    shown = state;
    cards = new Map(named.map(([name, incident]) => [name, cards.get(name) ?? incidentCard(source, incident)]));
    const sections = found.incidents.map(source.section ?? (() => ""));
    const titled = [...cards.values()].map((card, at) => [
      sections[at] && sections[at] !== sections[at - 1] && h("h3", sections[at]),
      card,
    ]);
    if (cards.size)
      return fill(
        list,
        titled,
        moreButton(found.total - cards.size, () => update(limit + PAGE)),
      );
    const advice = found.changes ? "Widen the filters." : "There are only warnings so far.";
    const nothing = h("div", bar.element.hidden ? source.nothing() : empty("No incident matches", h("p", advice)));
    // Leaving it alone keeps a selection of its text.
    if (nothing.textContent !== list.textContent) fill(list, nothing);
  }
  return { element: [heading, bar.element, list, source.footing?.()], update };
}

// A cause's figures are in the units of the alert that named it, which are known only when there is one monitor.
function causeTable(causes, alert) {
  const own = (cause) => alert?.causes?.some?.((one) => one.field === cause.field && one.value === cause.value);
  const figure = (cause, side) => (own(cause) ? levelText(alert)(cause[side]) : "");
  const sides = causes.some(own) ? ["before", "after"] : [];
  const row = (cause) => [
    cause.field,
    h("code", spelled(cause.value)),
    shareMeter(cause.share),
    ...sides.map((side) => figure(cause, side)),
  ];
  return [
    table(["Field", "Value", "Share of the change", ">Before", ">During"].slice(0, 3 + sides.length), causes.map(row)),
    causes.some(own) && h("p.muted.foot", `Before and during: each value's own ${alert.detail?.subject ?? "figure"}.`),
  ];
}

function alertTable({ alerts, count }) {
  const row = (alert) => [
    h("time", alert.detected.time ? clock(epoch(alert.detected.time)) : `value ${number(alert.detected.index)}`),
    badge(alert),
    h(".byline", h("span.name", alert.monitor), keyChips(alert.key)),
    alertLink(alert, alert.summary),
  ];
  const left = count - Math.min(alerts.length, 200);
  return [
    table(["Detected (UTC)", "", "Monitor", "Alert"], alerts.slice(0, 200).map(row)),
    left > 0 && h("p.muted", `Filter the incidents by key to find the other ${number(left)}.`),
  ];
}

async function incidentPage(source, incident) {
  const back = h("a.back", { href: "#/" }, "← All incidents");
  if (!incident) return [back, empty("There is no such incident here", h("p", source.missing))];
  const lead = await source.alert(leadOf(incident).id);
  const traffic = [...((await source.traffic?.(incident)) ?? [])].sort((a, b) => b.telling - a.telling);
  const drawn = !traffic[0]?.telling && (await attempt(() => picture(lead, { large: true })));
  const whole = !traffic.length && (await attempt(() => source.whole?.(lead, { large: true })));
  const charts = traffic.map((one, at) => trafficChart(one, [incident], { height: at ? 170 : 240, closeUp: true }));
  return [
    back,
    incidentByline(incident),
    h("h1", headline(incident)),
    subline(incident),
    whereLine(incident),
    source.actions?.(incident),
    incident.causes.length > 0 && panel("What caused it", causeTable(incident.causes, lead)),
    drawn && panel("What changed", drawn),
    charts.length > 0 && panel("Around that time", charts),
    whole && panel("The whole series", whole),
    panel(counted(incident.count, "alert"), alertTable(incident)),
    h("p.muted", "Incident ", h("code", incident.id), " · ", seriesLink(lead)),
  ];
}

function incidentView(source, id) {
  const element = h(".whole");
  let shown;
  async function update() {
    const incident = await source.incident(id);
    if (shown !== (shown = JSON.stringify(incident ?? null))) fill(element, await incidentPage(source, incident));
  }
  return { element, update };
}
