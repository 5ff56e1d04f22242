// The page of one alert.

const alertLink = (alert, ...content) => h("a", { href: `#/alerts/${encodeURIComponent(alert.id)}` }, content);

function seriesLink({ monitor, key }) {
  return h("a", { href: `#/series?${new URLSearchParams({ monitor, key: keyText(key) })}` }, "See its series");
}

function badge({ kind, direction, returned, detail }) {
  if (returned ?? detail?.returned) return h("span.badge.good", "back");
  const [sign, words] = direction === "up" ? ["▲", "up"] : direction === "down" ? ["▼", "down"] : ["◆", "changed"];
  return h(
    kind === "warning" ? "span.badge.warning" : "span.badge",
    `${sign} ${kind === "warning" ? "warning" : words}`,
  );
}

async function alertPage(source, id) {
  const alert = await source.alert(id);
  const back = h("a.back", { href: alert ? incidentHref(alert) : "#/" }, alert ? "← Its incident" : "← All incidents");
  if (!alert) return [back, empty("There is no such alert here", h("p", source.missing))];
  const whole = await attempt(() => source.whole?.(alert, { large: true }));
  const drawn = await attempt(() => picture(alert, { large: true }));
  const query = new URLSearchParams({ monitor: alert.monitor, key: keyText(alert.key) });
  return [
    back,
    h(".byline", badge(alert), h("strong", alert.monitor), keyChips(alert.key), keyChips(alert.detail?.part)),
    h("h1", alert.summary),
    tiles([
      ["Began", momentText(alert.onset)],
      ["Detected", momentText(alert.detected)],
      ["Delay", delayText(alert)],
      ["Detector", spelled(alert.detector)],
    ]),
    alert.causes?.length > 0 && panel("What caused it", await attempt(() => causeTable(alert.causes, alert))),
    drawn && panel("What changed", drawn),
    whole && panel("The whole series", whole),
    await attempt(() => comparison(alert)),
    h("p", h("a", { href: `#/?${query}` }, "Other incidents of this key"), " · ", seriesLink(alert)),
    h("details", h("summary", "The alert as JSON"), h("pre", JSON.stringify(alert, null, 2))),
  ];
}

function alertView(source, id) {
  const element = h(".alert.whole");
  // It is drawn once, unless the alert has yet to arrive.
  const update = async () => element.querySelector("h1") || fill(element, await alertPage(source, id));
  return { element, update };
}
