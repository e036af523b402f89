// One client's panel: what its controls do. display.js draws it.

import { Aliases } from "./aliases.js";
import { confirmed } from "./confirm.js";
import { draw } from "./display.js";
import { clone, setText } from "./dom.js";
import { Groups } from "./groups.js";
import { Hearing } from "./hearing.js";
import { holdByButton } from "./hold.js";
import { Whereabouts } from "./location.js";
import { Logon } from "./logon.js";
import { Cues, refusals } from "./tones.js";
import { Voice } from "./voice.js";
import * as words from "./words.js";

const urgency = { normal: 0, "imminent-peril": 1, emergency: 2 };
const levelHold = 200;

export class Radio {
  element = clone("radio");
  hearing = new Hearing();

  #desk;
  #cues = new Cues();
  #logon = new Logon(this);
  #aliases = new Aliases(this, (...request) => this.#request(...request));
  #whereabouts = new Whereabouts(this);
  #groups = new Groups(this, (...request) => this.#request(...request));
  #chosen = null;
  #levelTimer;

  /** desk is what the radios of a page share. */
  constructor(client, desk) {
    this.client = client;
    this.#desk = desk;
    this.voice = new Voice(client.api, {
      changed: () => this.draw(),
      heard: (pcm, call) => {
        if (this.hearing.endSilence(call)) this.draw();
        if (desk.speaker === this) desk.sound.play(pcm);
      },
      failed: (text) => this.#say(text),
    });
    client.addEventListener("change", () => this.draw());
    client.addEventListener("event", ({ detail }) => this.#announce(detail));
    this.#bind();
  }

  part(selector) {
    return this.element.querySelector(selector);
  }

  /**
   * The call that the button talks in: the held one, the chosen one, or else the
   * most urgent. Of equals it is the oldest, so a new call does not take the button.
   * With a group selected, no other group's ordinary call counts.
   */
  get call() {
    const { calls } = this.client;
    const answered = [...calls.values()].filter(({ state }) => state !== "ringing");
    const selected = this.client.status?.selected_group;
    const counts = ({ kind, target, priority, incoming }) =>
      !selected || target === selected || priority !== "normal" || kind === "private" || (kind === "broadcast" && !incoming);
    return calls.get(this.voice.held) ?? answered.find(({ id }) => id === this.#chosen) ??
      answered.filter(counts).toSorted((a, b) => urgency[b.priority] - urgency[a.priority] || (a.target === selected) - (b.target === selected))[0];
  }

  get canTalk() {
    return this.client.link === "live" && this.voice.ready && (this.call ?? this.client.status?.selected_group) !== undefined;
  }

  draw() {
    if (this.client.link === "live") this.voice.connect();
    else this.voice.release();
    draw(this, this.#desk);
    this.#logon.draw();
    this.#groups.draw();
    this.#aliases.draw();
    this.#whereabouts.draw();
  }

  press() {
    if (!this.canTalk) return;
    const divert = this.part(".divert input");
    this.#desk.sound.openMicrophone();
    this.#say("");
    this.voice.press(this.call?.id, divert.checked ? "on" : undefined);
    divert.checked = false;
  }

  release() {
    this.voice.release();
  }

  /** peak is from 0 to 1. The root makes quiet speech visible. */
  showLevel(peak) {
    const { style } = this.part(".level div");
    style.scale = `${Math.sqrt(peak)} 1`;
    clearTimeout(this.#levelTimer);
    this.#levelTimer = setTimeout(() => (style.scale = ""), levelHold);
  }

  #bind() {
    holdByButton(this.part(".ptt"), this);
    const dial = this.part(".dial");
    dial.elements.target.setAttribute("list", (this.part("datalist").id = `targets-${this.#desk.radios.length}`));
    dial.elements.kind.onchange = () => {
      dial.elements.target.value = "";
      this.draw();
    };
    dial.onsubmit = (event) => {
      event.preventDefault();
      this.#dial(this.#dialled());
    };
    this.part(".mode").onchange = ({ target }) => this.#request("PUT", "mode", { mode: target.value });
    this.part(".tones").onclick = () => this.#request("PATCH", "config", { audio: { tones: !this.client.tones } });
    // On the checkbox, the space bar would undo the choice instead of talking.
    this.part(".divert input").onchange = () => this.part(".ptt").focus();
    this.part(".raise").onclick = () => this.#raiseAlert();
    for (const priority of Object.keys(words.priorities)) this.part(`.${priority}`).onclick = () => this.#togglePriority(priority);

    const onRow = (selector, act) => this.element.addEventListener("click", ({ target }) => {
      if (target.matches(selector)) act(target.closest("li").dataset.id);
    });
    onRow(".accept", (id) => this.#request("POST", `calls/${id}/accept`).then((call) => call && this.#choose(id)));
    onRow(".reject", (id) => this.#request("POST", `calls/${id}/reject`));
    onRow(".hang-up", (id) => this.#request("DELETE", `calls/${id}`));
    onRow(".choose", (id) => this.#choose(id));
    onRow(".cancel", (id) => this.#cancelAlert(this.client.alerts.get(id)));
  }

  #name(id) {
    return words.name(id, this.client.status.user);
  }

  /** What the form names; left empty, that is the usual call for purpose. */
  #dialled(purpose) {
    const { kind, target } = this.part(".dial").elements;
    const { user } = this.client.status;
    const typed = target.value.trim();
    if (typed && kind.value === "alias") return { kind: "private", target: words.fullId(typed, user), to_alias: true };
    const { directory } = this.client;
    const named = (kind.value === "private" ? directory.contacts : directory.groups).filter(({ name }) => name === typed);
    const id = words.fullId(typed, user);
    // A name counts only where it is one entry's, and no entry has it as its ID.
    const byName = named.length === 1 && ![...directory.contacts, ...directory.groups].some((entry) => entry.id === id);
    return typed ? { kind: kind.value, target: byName ? named[0].id : id } : this.client.usualCall(purpose);
  }

  async #dial(request) {
    const call = await this.#request("POST", "calls", request);
    if (call) this.#choose(call.id);
  }

  #choose(id) {
    this.#chosen = id;
    this.draw();
    this.part(".ptt").focus();
  }

  /** Raises or lowers the present call's priority, or starts a call that has it. */
  async #togglePriority(priority) {
    const { call } = this;
    const request = call ?? { ...this.#dialled(priority === "emergency" ? "call" : "imminent_peril"), priority };
    const label = words.priorities[priority].toLowerCase();
    const ending = call?.priority === priority;
    const agreed = await confirmed({
      title: ending ? `End the ${label}?` : call ? `Make this an ${label} call?` : `Start an ${label} call?`,
      detail: `This is for everyone in the call with ${this.#name(request.target)}.`,
      action: ending ? `End ${label}` : `Declare ${label}`,
    });
    if (!agreed) return;
    // An emergency is no less one for its call having ended during the question.
    if (ending || this.client.calls.has(call?.id)) await this.#request("PUT", `calls/${call.id}/priority`, { priority: ending ? "normal" : priority });
    else await this.#dial({ kind: request.kind, target: request.target, to_alias: request.to_alias, priority });
  }

  async #raiseAlert() {
    // The daemon's own choice passes over a group that the mode cannot reach.
    const typed = this.part(".dial").elements.target.value.trim() && this.#dialled();
    const inHand = this.client.dedicated("alert") ? undefined : [this.call, typed].find((call) => call && call.kind !== "private")?.target;
    const group = inHand ?? this.client.status.alert_group;
    const agreed = await confirmed({
      title: "Raise an emergency alert?",
      detail: `It goes to ${group ? this.#name(group) : "your group"} on every network in use, and stands until it is cancelled.`,
      action: "Raise alert",
    });
    if (agreed) await this.#request("POST", "alerts", { group });
  }

  async #cancelAlert({ id, own, user, group }) {
    const agreed = await confirmed({
      title: own ? "Cancel your alert?" : `Cancel the alert from ${this.#name(user)}?`,
      detail: `It ends for everyone in ${this.#name(group)}.`,
      action: "Cancel alert",
    });
    if (agreed) await this.#request("DELETE", `alerts/${id}`);
  }

  /** Resolves to undefined on a failure, which it shows. */
  async #request(method, path, body, timeout) {
    this.#say("");
    try {
      return await this.client.api.request(method, path, body, timeout);
    } catch (error) {
      this.#say(error.message);
      this.draw();
    }
  }

  #announce(event) {
    const { status, calls, tones } = this.client;
    if (!status) return;
    const { call, floor, gap } = event;
    const news = words.news(event, status.user);
    // A trouble has a place of its own, where later news does not replace it.
    if (this.hearing.note(event, calls)) this.draw();
    else if (news) this.#say(news);
    if (gap?.restarted || (event.status && event.status.selected_group !== status.selected_group)) this.#chosen = null;
    // The press is over already; letting go now keeps the reason on show.
    if ((refusals[floor?.outcome] || call?.state === "ended") && (call?.id ?? event.call_id) === this.voice.held) this.release();

    const tone = this.#cues.toneFor(event, this.client);
    if (tone && tones && this.#desk.speaker === this) this.#desk.sound.tone(tone);
  }

  #say(text) {
    setText(this.part(".news"), text);
  }
}
