// Puts the page together. site.json lists the clients to show: the daemon's one,
// or the demo's three with a switch for their server.

import { Api } from "./api.js";
import { Client } from "./client.js";
import { Desk } from "./desk.js";
import { byId, isOn, setSwitch, setText } from "./dom.js";
import { Ladder } from "./ladder.js";
import { obtainToken, signOut } from "./token.js";

const showProblem = (error) => setText(byId("page-problem"), error.message);

async function start() {
  const [token, site] = await Promise.all([obtainToken(), fetch("console/site.json").then((reply) => reply.json())]);
  const clients = site.clients.map((base) => new Client(new Api(`${base}api/v1/`, token)));
  document.body.classList.toggle("several", clients.length > 1);
  new Desk(clients);
  new Ladder(byId("ladder"), clients);
  byId("sign-out").onclick = () => signOut();
  byId("desk").hidden = byId("tools").hidden = false;

  for (const client of clients) {
    client.addEventListener("unauthenticated", () => signOut("The daemon refused that token."));
    client.follow();
  }
  // A browser has six connections to a host for all its tabs, and each stream
  // holds one. So a hidden page of several clients gives its own back.
  if (clients.length > 1) {
    document.addEventListener("visibilitychange", () => clients.forEach((client) => (document.hidden ? client.pause() : client.follow())));
  }
  if (site.server_switch) bindServerSwitch(new Api("./", token), site.server_switch, clients[0]);
}

function bindServerSwitch(api, path, client) {
  const button = byId("server-switch");
  const exchange = (method, body) => api.request(method, path, body).then(({ cut }) => {
    setSwitch(button, cut);
    setText(byId("page-problem"), "");
  }, showProblem);
  button.hidden = false;
  button.onclick = () => exchange("PUT", { cut: !isOn(button) });
  // Another tab may have thrown the switch.
  client.addEventListener("event", ({ detail }) => detail.status && exchange("GET"));
  exchange("GET");
}

start().catch(showProblem);
