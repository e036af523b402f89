// A radio's functional aliases: the one that it presents, their list, and the form to activate one.

import { confirmed } from "./confirm.js";
import { setText, showList } from "./dom.js";
import * as words from "./words.js";

const unheld = ["inactive", "take-over-possible", "refused", "lost"];

export class Aliases {
  #radio;

  /** request sends one to the API, and shows its failure. */
  constructor(radio, request) {
    this.#radio = radio;
    const path = (id) => `aliases/${encodeURIComponent(id)}`;
    const form = radio.part(".new-alias");
    form.onsubmit = async (event) => {
      event.preventDefault();
      const id = words.fullId(form.elements.alias.value.trim(), radio.client.status.user);
      if (await request("PUT", path(id), {})) form.reset();
    };
    radio.part(".aliases").onclick = async ({ target }) => {
      const id = target.closest("li")?.dataset.id;
      if (target.matches(".activate")) await request("PUT", path(id), {});
      else if (target.matches(".deactivate")) await request("DELETE", path(id));
      else if (target.matches(".take-over") && (await this.#meansTakeOver(id))) await request("PUT", path(id), { take_over: true });
    };
  }

  draw() {
    const { aliases, status } = this.#radio.client;
    if (!status) return;
    const all = [...aliases.values()].toSorted((a, b) => a.id.localeCompare(b.id));
    const presented = all.find(({ presented }) => presented);
    setText(this.#radio.part(".role"), presented ? `as ${words.shortId(presented.id, status.user)}` : "");
    showList(this.#radio.part(".aliases"), "alias", all, (row, alias) => {
      const { id, state } = alias;
      setText(row.querySelector(".title"), words.shortId(id, status.user));
      setText(row.querySelector(".about"), words.aboutAlias(alias));
      const activate = row.querySelector(".activate");
      setText(activate, state === "active" ? "Present" : "Activate");
      activate.hidden = alias.presented || state === "activating" || state === "take-over-possible";
      row.querySelector(".take-over").hidden = state !== "take-over-possible" && state !== "lost";
      const deactivate = row.querySelector(".deactivate");
      setText(deactivate, unheld.includes(state) ? "Clear" : "Deactivate");
      deactivate.hidden = state === "inactive" || state === "deactivating";
    });
  }

  #meansTakeOver(id) {
    return confirmed({
      title: `Take over ${words.shortId(id, this.#radio.client.status.user)}?`,
      detail: "Whoever holds it now loses it, and calls to it come to you.",
      action: "Take over",
    });
  }
}
