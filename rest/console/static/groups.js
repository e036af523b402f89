// A radio's selected group, its groups' emergencies, and the way back into a call.

import { confirmed } from "./confirm.js";
import { setText, showList } from "./dom.js";
import * as words from "./words.js";

// These wait for the server or another device, for 20 s at most.
const verdictTimeout = 25_000;

export class Groups {
  #radio;
  #request;

  /** request(method, path, body, timeout) shows its own failure. */
  constructor(radio, request) {
    this.#radio = radio;
    this.#request = request;
    radio.part(".selection select").onchange = ({ target: { value } }) => {
      // In the list, the space bar would open it again instead of talking.
      radio.part(".ptt").focus();
      if (value) request("PUT", "selection", { group: value });
      else request("DELETE", "selection");
    };
    radio.part(".select-for").onsubmit = (event) => {
      event.preventDefault();
      const { user, group } = event.target.elements;
      request("POST", "selection/remote", { user: user.value, group: group.value }, verdictTimeout);
    };
    radio.part(".rejoin").onclick = () => request("POST", `calls/${this.#left.id}/rejoin`, undefined, verdictTimeout);
    radio.part(".emergencies").onclick = ({ target }) => {
      if (target.matches(".end")) this.#end(radio.client.emergencies.get(target.closest("li").dataset.id));
    };
  }

  /** The latest call that can be rejoined, unless the user is in that group's call. */
  get #left() {
    const { history, calls } = this.#radio.client;
    const left = history.find(({ rejoinable }) => rejoinable);
    return [...calls.values()].some(({ target }) => target === left?.target) ? undefined : left;
  }

  draw() {
    const radio = this.#radio;
    const { status, emergencies, maySelectFor } = radio.client;
    if (!status) return;
    const self = status.user;
    const offer = (select, ids) => showList(select, "option", ids.map((id) => ({ id })), (option, { id }) => {
      option.value = id;
      setText(option, id ? words.name(id, self) : "None");
    });
    radio.part(".selection").hidden = status.groups.length === 0;
    offer(radio.part(".selection select"), ["", ...status.groups]);
    radio.part(".selection select").value = status.selected_group ?? "";

    const form = radio.part(".select-for");
    form.hidden = maySelectFor.length === 0 || status.groups.length === 0;
    offer(form.elements.user, [...new Set(maySelectFor)]);
    offer(form.elements.group, status.groups);

    const left = this.#left;
    radio.part(".rejoin").hidden = !left;
    setText(radio.part(".rejoin"), left ? `Rejoin ${words.name(left.target, self)}` : "");

    showList(radio.part(".emergencies"), "emergency", [...emergencies.values()], (row, emergency) => {
      const current = emergency.current && radio.client.link === "live";
      row.dataset.priority = current ? emergency.priority : "normal";
      setText(row.querySelector(".title"), `${words.priorities[emergency.priority]} in ${words.name(emergency.group, self)}`);
      const by = emergency.user && words.name(emergency.user, self);
      const about = [words.clock(emergency.since), by, !current && "Not current: its end may have been missed"];
      setText(row.querySelector(".about"), about.filter(Boolean).join(" · "));
    });
  }

  async #end({ group, priority }) {
    const label = words.priorities[priority].toLowerCase();
    const agreed = await confirmed({
      title: `End the ${label}?`,
      detail: `It ends for everyone in ${words.name(group, this.#radio.client.status.user)}.`,
      action: `End ${label}`,
    });
    if (agreed) await this.#request("POST", "group-emergencies/end", { group, priority }, verdictTimeout);
  }
}
