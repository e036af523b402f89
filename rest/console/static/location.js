// A radio's position: where it is, how its reports fare, and a form that gives one.

import { setText } from "./dom.js";

const refreshEvery = 2000;

const sources = { given: "given", host: "from the host", gpsd: "from gpsd", setting: "fixed" };
const reporting = {
  off: "Reports are turned off",
  idle: "The server has set no reports",
  active: "Reporting to the server",
  failing: "Reports are not arriving",
};

export class Whereabouts {
  #radio;
  #form;
  #timer;
  #position;

  constructor(radio) {
    this.#radio = radio;
    this.#form = radio.part(".give-position");
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      const { latitude, longitude } = this.#form.elements;
      this.#change("PUT", { latitude: latitude.valueAsNumber, longitude: longitude.valueAsNumber });
    };
    radio.part(".withdraw-position").onclick = () => this.#change("DELETE");
    // No event holds the position, so it is read while it is on show.
    this.#form.closest("details").addEventListener("toggle", () => this.#refresh());
  }

  draw() {
    const { client, voice } = this.#radio;
    const status = client.link === "live" ? client.status.location : undefined;
    this.#form.hidden = voice.readOnly;
    setText(this.#radio.part(".whereabouts"), status ? describe(status, this.#position) : "");
    const line = this.#radio.part(".location-problem");
    const problems = [status?.report_problem, status?.stale && "the position is stale, and is not sent", status?.gpsd_problem];
    const text = problems.filter(Boolean).join(". ");
    setText(line, text && `Location: ${text}`);
  }

  async #refresh() {
    clearTimeout(this.#timer);
    if (!this.#form.closest("details").open || !this.#form.isConnected) return;
    this.#timer = setTimeout(() => this.#refresh(), refreshEvery);
    const { client, voice } = this.#radio;
    // Only an admin's token opens the voice socket, and only that may see the position.
    const reply = voice.ready ? await client.api.request("GET", "location").catch(() => undefined) : undefined;
    this.#position = reply?.position;
    this.draw();
  }

  async #change(method, body) {
    const refusal = this.#radio.part(".position-refusal");
    setText(refusal, "");
    await this.#radio.client.api.request(method, "location", body).catch((error) => setText(refusal, error.message));
    await this.#refresh();
  }
}

function describe({ source, stale, reporting: state }, position) {
  if (!source) return `No position. ${reporting[state]}.`;
  const at = position ? `${position.latitude.toFixed(5)}, ${position.longitude.toFixed(5)}` : "Position";
  const parts = [`${at} (${sources[source]}${stale ? ", stale" : ""})`];
  if (position?.accuracy) parts.push(`within ${Math.round(position.accuracy)} m`);
  if (position?.time) parts.push(`at ${new Date(position.time).toLocaleTimeString()}`);
  return `${parts.join(", ")}. ${reporting[state]}.`;
}
