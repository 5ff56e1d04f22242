// Muting, and saying what one thinks of an incident.

const { writable } = JSON.parse(document.getElementById("data").textContent);
const LENGTHS = { "30m": "30 minutes", "2h": "2 hours", "8h": "8 hours", "1d": "a day", "7d": "a week", "30d": "30 days" };

// A button whose failure is told beside it.
function actionButton(selector, text, act) {
  const failure = h("span.failure", { role: "alert" });
  const button = h(selector, { type: "button" }, text);
  button.onclick = async () => {
    button.disabled = true;
    try {
      await act();
      fill(failure);
      await look();
    } catch (error) {
      fill(failure, error.message);
    }
    button.disabled = false;
  };
  return [button, failure];
}

function incidentActions(incident) {
  const judge = (text, verdict, selector = "button.small") =>
    actionButton(selector, text, () => ask("PUT", `incidents/${encodeURIComponent(incident.id)}/verdict`, { verdict }));
  const verdicts = incident.verdict
    ? judge("Undo", null)
    : [incident.waiting && judge("Acknowledge", "acknowledged", "button.small.main"), judge("Not useful", "not_useful")];
  return writable && h(".actions", verdicts, h("button.small", { onclick: () => muteDialog(incident) }, "Mute…"));
}

// What can be muted, narrowest first, as [words, the request's fields].
function muteScopes(incident) {
  const monitor = (name) => [`Monitor ${name}`, { monitor: name }];
  const everything = ["Everything", { all: true }];
  if (!incident) return [everything, ...Object.keys(health.pipeline?.monitors ?? {}).map(monitor)];
  const lead = leadOf(incident);
  const key = Object.fromEntries(Object.entries(lead.key).map(([field, value]) => [field, spelled(value)]));
  const cause = ({ field, value }) => [`Anything caused by ${field} ${spelled(value)}`, { cause: { [field]: spelled(value) } }];
  const keyed = [
    [`Monitor ${lead.monitor} for ${keyText(key)}`, { monitor: lead.monitor, key }],
    [`Every monitor for ${keyText(key)}`, { key }],
  ];
  return [...incident.causes.map(cause), ...(keyText(key) ? keyed : []), ...incident.monitors.map(monitor), everything];
}

function muteDialog(incident) {
  const scopes = muteScopes(incident);
  const choice = (pairs) => h("select", ...pairs.map(([value, text]) => h("option", { value }, shortened(text, 80))));
  const [what, length] = [choice(scopes.map(([text], at) => [at, text])), choice(Object.entries(LENGTHS))];
  const note = h("input", { type: "text", placeholder: "Deploying 4.2", maxLength: 500 });
  async function mute() {
    await ask("POST", "mutes", { ...scopes[what.value][1], for: length.value, note: note.value });
    dialog.close();
  }
  const dialog = h(
    "dialog.card",
    { onclose: () => dialog.remove() },
    h("h2", "Mute notifications"),
    h("p.muted", "Alerts are still recorded and shown here."),
    ...Object.entries({ What: what, For: length, Why: note }).map(([name, field]) => h("label", name, field)),
    h(".actions", actionButton("button.main", "Mute", mute), h("button", { onclick: () => dialog.close() }, "Cancel")),
  );
  document.body.append(dialog);
  dialog.showModal();
}

function muteLine({ id, scope, end, note }) {
  const unmute = writable && actionButton("button.small", "Unmute", () => ask("DELETE", `mutes/${encodeURIComponent(id)}`));
  const words = [h("strong", "Muted: "), shortened(scope, 200), ` until ${dayText(epoch(end))} UTC`];
  return h("li", h("span", words, note && h("span.muted", ` · ${note}`)), unmute);
}
