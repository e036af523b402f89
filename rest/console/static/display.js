// Draws a radio's panel from its client's state.

import { setSwitch, setText, showLines, showList } from "./dom.js";
import { keyFacts, keyless } from "./keys.js";
import * as words from "./words.js";

const touchScreen = matchMedia("(pointer: coarse)");

export function draw(radio, desk) {
  const { client, voice } = radio;
  const live = client.link === "live";
  radio.element.dataset.link = client.link;
  radio.element.classList.toggle("selected", desk.selected === radio);
  radio.part("fieldset").disabled = !live || voice.readOnly;
  radio.part(".speaker").disabled = voice.readOnly;
  setSwitch(radio.part(".speaker"), desk.speaker === radio && !voice.readOnly);
  setText(radio.part(".link-problem"), linkProblem(radio));
  drawButton(radio, desk);
  if (!client.status) return;

  const self = client.status.user;
  radio.element.ariaLabel = words.ownName(self);
  setText(radio.part(".name"), words.ownName(self));
  setText(radio.part(".user"), self);
  drawNetworks(radio, live);
  drawScreen(radio, live, self);
  drawTroubles(radio, self);
  drawCalls(radio, self);
  drawAlerts(radio, self);
  drawControls(radio, desk, self);
  drawDetails(radio, self);
}

function linkProblem({ client, voice }) {
  if (client.link === "lost") return "The daemon is unreachable. Trying again…";
  const readOnly = voice.readOnly ? "This token is read-only: you can watch, but not talk, listen or call." : "";
  return [readOnly, keyless(client.status)].filter(Boolean).join(" ");
}

function drawNetworks(radio, live) {
  const { onnet, offnet, logon } = radio.client.status;
  for (const [selector, network] of [[".server", onnet], [".sidelink", offnet]]) {
    const [tone, state] = live ? words.networkState(network, logon) : ["unused", "unknown"];
    radio.part(selector).dataset.tone = tone;
    setText(radio.part(`${selector} span`), state);
  }
}

function drawScreen(radio, live, self) {
  const { calls, status } = radio.client;
  const [network, headline, meaning] = live ? words.route(radio.call, status) : ["none", "No link to the daemon", "Nobody hears you from this page."];
  radio.part(".route").dataset.network = network;
  setText(radio.part(".route b"), headline);
  setText(radio.part(".route span"), meaning);

  const call = live ? (radio.call ?? [...calls.values()][0]) : undefined;
  const { dataset } = radio.part(".display");
  dataset.priority = call?.priority ?? "normal";
  dataset.floor = call?.state === "ringing" ? "ringing" : (call?.floor.state ?? "none");
  setText(radio.part(".subject"), call ? words.subject(call, self) : "");
  setText(radio.part(".floor"), call ? words.floor(call, self) : live ? "No call" : "Unknown");
}

function drawButton(radio, desk) {
  const [state, label, hint] = buttonState(radio, desk);
  const button = radio.part(".ptt");
  button.dataset.state = state;
  // A disabled button would lose the focus, and never hear the pointer let go.
  button.ariaDisabled = !radio.canTalk;
  button.ariaPressed = radio.voice.held !== null;
  setText(radio.part(".ptt b"), label);
  setText(radio.part(".ptt span"), hint);
}

function buttonState(radio, { selected, sound }) {
  const { call, client, voice } = radio;
  if (!voice.ready || client.link !== "live") return ["off", "Hold to talk", "No voice link"];
  const group = client.status?.selected_group;
  if (!call && group && voice.held) return ["waiting", "Keep holding", "Starting the call"];
  if (!call && group) return ["ready", "Hold to talk", `to ${words.name(group, client.status.user)}`];
  if (!call) return ["off", "Hold to talk", client.calls.size > 0 ? "Accept the call first" : "Start a call first"];
  if (!voice.held) return ["ready", "Hold to talk", selected === radio && !touchScreen.matches ? "or hold the space bar" : ""];
  if (call.floor.state !== "granted" && !call.no_floor_control) return ["waiting", "Keep holding", "Waiting for the floor"];
  if (!sound.microphoneOn) return ["waiting", "No microphone", "This page sends no voice"];
  if (call.carried_by.length === 0) return ["waiting", "Not going out", "No network carries your voice"];
  return ["talking", "Talking", words.carriers(call)];
}

function drawTroubles(radio, self) {
  const troubles = [...radio.hearing.troubles].map(([id, event]) => ({ id, event }));
  showList(radio.part(".troubles"), "line", troubles, (row, { event }) => setText(row, `${words.clock(event.time)} ${words.news(event, self)}`));
}

function drawCalls(radio, self) {
  showList(radio.part(".calls"), "call", [...radio.client.calls.values()], (row, call) => {
    const ringing = call.state === "ringing";
    Object.assign(row.dataset, { state: call.state, priority: call.priority });
    setText(row.querySelector(".title"), words.callTitle(call, self));
    setText(row.querySelector(".about"), words.aboutCall(call, self));
    const participants = call.kind === "private" ? undefined : radio.client.participants.get(call.id);
    setText(row.querySelector(".members"), participants ? words.members(participants, self) : "");
    row.querySelector(".members").title = participants?.detail ?? "";
    row.querySelector(".accept").hidden = row.querySelector(".reject").hidden = !ringing;
    row.querySelector(".hang-up").hidden = ringing;
    row.querySelector(".choose").hidden = ringing || call === radio.call;
    // The screen names only the talker of the call that the button belongs to.
    const talker = call !== radio.call && call.floor.state === "taken" ? words.floor(call, self) : "";
    setText(row.querySelector(".talker"), talker);
  });
}

function drawAlerts(radio, self) {
  showList(radio.part(".alerts"), "alert", [...radio.client.alerts.values()], (row, alert) => {
    setText(row.querySelector(".title"), words.alertTitle(alert, self));
    setText(row.querySelector(".about"), words.aboutAlert(alert, self));
    // On the sidelink only its owner can cancel an alert.
    row.querySelector(".cancel").hidden = !alert.own && !alert.networks.includes("on");
  });
}

function drawControls(radio, desk, self) {
  const { call, client: { status, directory } } = radio;
  for (const [priority, label] of Object.entries(words.priorities)) {
    setText(radio.part(`.${priority}`), call?.priority === priority ? `End ${label.toLowerCase()}…` : `${label}…`);
  }
  const divert = radio.part(".divert");
  divert.hidden = !(call?.network === "off" && call.on_both_networks && !call.pressed && status.onnet?.ready);
  if (divert.hidden) divert.control.checked = false;

  const { kind, target } = radio.part(".dial").elements;
  const users = desk.radios.map(({ client }) => client.status?.user).filter((user) => user && user !== self);
  const contacts = directory.contacts.filter(({ callable }) => callable).map(({ id }) => id);
  const known = kind.value === "private" ? [...new Set([...contacts, ...users])] : kind.value === "alias" ? [...radio.client.aliases.keys()] : status.groups;
  showList(radio.part("datalist"), "option", known.map((id) => ({ id })), (option, { id }) => {
    option.value = words.shortId(id, self);
    setText(option, words.name(id, self));
  });
  target.required = kind.value !== "group" || known.length === 0;
  target.placeholder = target.required ? "Name or SIP URI" : words.name(status.selected_group ?? known[0], self);
}

function drawDetails(radio, self) {
  const { status, sessions, history } = radio.client;
  radio.part(".mode").value = status.mode;
  setSwitch(radio.part(".tones"), radio.client.tones);
  showLines(radio.part(".facts"), [...words.networkFacts(status), ...keyFacts(status)]);
  showLines(radio.part(".sessions"), [...sessions.values()].map(({ id, state }) => `${id}: ${state.replaceAll("-", " ")}`));
  showLines(radio.part(".history"), history.map((call) => `${words.clock(call.ended_at)} ${words.ending(call, self)}`));
}
