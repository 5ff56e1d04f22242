// The tabs, and the view that the address names. A view is { element, update }.

function start(source, tabs) {
  let view;
  function route() {
    const [path, query] = location.hash.replace(/^#\/?/, "").split(/\?(.*)/s);
    const tab = tabs.find((tab) => tab.path === path) ?? tabs[0];
    const link = (one) => h("a", { href: `#/${one.path}`, ariaCurrent: one === tab ? "page" : null }, one.name);
    fill(document.querySelector("nav"), tabs.map(link));
    const [, kind, name] = path.match(/^(alerts|incidents)\/(.*)/s) ?? [];
    const id = new URLSearchParams(`id=${name}`).get("id");
    const single = kind === "alerts" ? alertView : incidentView;
    view = kind ? single(source, id) : tab.view(source, new URLSearchParams(query));
    fill(document.querySelector("main"), view.element);
    attempt(view.update);
  }
  addEventListener("hashchange", () => (route(), scrollTo(0, 0)));
  addEventListener("beforeprint", () => [...waiting.keys()].forEach(reveal));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", route);
  setInterval(sweep, 2000);
  route();
  return () => view.update();
}
