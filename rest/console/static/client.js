// What the page knows of one client: its lists, kept current by its events.

import { learnNames } from "./words.js";

const eventTypes = "status,session,call,floor,move,alert,alias,participants,notice,settings,group-emergency,message";
const retryDelay = 1000;
const historyLength = 10;
const shownSettings = /^(audio\.tones|display_name|groups|contacts|may_select_for|emergency_groups|private_calls|functional_aliases|permissions\.private_call)/;

/**
 * Dispatches "change" when a field changed, "event" with each event of the API
 * before it is applied, and "unauthenticated" when the token is refused.
 */
export class Client extends EventTarget {
  /** "connecting", "live" or "lost". Unless it is live, the rest is out of date. */
  link = "connecting";
  status = null;
  sessions = new Map();
  calls = new Map();
  alerts = new Map();
  aliases = new Map();
  /** Who is in each call, by its id. */
  participants = new Map();
  /** By group. */
  emergencies = new Map();
  maySelectFor = [];
  history = [];
  directory = null;
  /** The setting audio.tones. */
  tones = true;

  #settings = {};
  #lastId = "";
  #listedAliases = [];
  #following = null;

  constructor(api) {
    super();
    this.api = api;
  }

  /** Follows the events until pause, and resumes after each break. */
  async follow() {
    if (this.#following) return;
    const { signal } = (this.#following = new AbortController());
    while (!signal.aborted) {
      try {
        await this.#readStream(signal);
      } catch (error) {
        if (error.code === "unauthenticated") return this.#tell("unauthenticated");
      }
      if (signal.aborted) return;
      this.link = "lost";
      this.#tell("change");
      await new Promise((resolve) => setTimeout(resolve, retryDelay));
    }
  }

  /** The group that the profile dedicates to purpose, a key of the setting emergency_groups, if any. */
  dedicated(purpose) {
    const { group, dedicated } = this.#settings.emergency_groups?.[purpose] ?? {};
    return dedicated ? group : undefined;
  }

  /** The call to place when the user names none. purpose may be left out. */
  usualCall(purpose) {
    const { selected_group, groups } = this.status;
    const target = this.dedicated(purpose) ?? selected_group ?? this.#settings.emergency_groups?.[purpose]?.group ?? groups[0] ?? "";
    return { kind: this.#settings.groups?.some(({ id, chat }) => id === target && chat) ? "chat" : "group", target };
  }

  pause() {
    this.#following?.abort();
    this.#following = null;
  }

  // The lists are read once the stream is open, so nothing falls between the two.
  // An event older than the lists does no harm: a later one puts it right.
  async #readStream(signal) {
    let loaded = false;
    for await (const { id, event } of this.api.events(eventTypes, this.#lastId, signal)) {
      if (event) this.#tell("event", event);
      if (!loaded || event?.type === "gap" || this.#outdatedBy(event)) await this.#load();
      if (signal.aborted) return;
      loaded = true;
      this.#lastId = id ?? this.#lastId;
      if (event) this.#apply(event);
    }
  }

  #outdatedBy(event) {
    return event?.settings?.keys.some((key) => shownSettings.test(key)) || (event?.status && event.status.user !== this.directory.user);
  }

  async #load() {
    const paths = ["status", "sessions", "calls", "alerts", "history", "config", "directory"];
    const [status, sessions, calls, alerts, history, config, directory] = await Promise.all(paths.map((path) => this.api.request("GET", path)));
    const emergencies = await this.api.request("GET", "group-emergencies");
    const index = ({ items }) => new Map(items.map((item) => [item.id, item]));
    const aliases = await this.api.request("GET", "aliases");
    // A call may have ended meanwhile.
    const lists = await Promise.all(calls.items.map(({ id }) => this.api.request("GET", `calls/${id}/participants`).catch(() => undefined)));
    this.aliases = index(aliases);
    this.participants = new Map(calls.items.map(({ id }, place) => [id, lists[place]]));
    this.status = status;
    this.directory = directory;
    learnNames(directory);
    this.sessions = index(sessions);
    this.calls = index(calls);
    this.alerts = index(alerts);
    this.emergencies = new Map(emergencies.items.map((item) => [item.group, { id: item.group, ...item }]));
    this.#settings = config.values;
    this.maySelectFor = config.values.may_select_for ?? [];
    this.#keepHistory(history.items);
    this.tones = config.values.audio.tones;
    this.#listedAliases = config.values.functional_aliases ?? [];
    this.link = "live";
    this.#tell("change");
  }

  #apply({ group_emergency: emergency, status, session, call, alert, alias, participants, call_id }) {
    const update = (map, item, gone) => (gone ? map.delete(item.id) : map.set(item.id, item));
    if (status) this.status = status;
    else if (session) update(this.sessions, session, session.state === "released");
    else if (emergency) update(this.emergencies, { id: emergency.group, ...emergency }, !emergency.active);
    else if (alert) update(this.alerts, alert, !alert.active);
    else if (alias) update(this.aliases, alias, alias.state === "inactive" && !this.#listedAliases.includes(alias.id));
    else if (participants) this.participants.set(call_id, participants);
    else if (call) update(this.calls, call, call.state === "ended");
    else return;
    if (call?.state === "ended") this.participants.delete(call.id);
    if (call?.state === "ended") this.#keepHistory([call, ...this.history.filter(({ id }) => id !== call.id)]);
    this.#tell("change");
  }

  #keepHistory(calls) {
    this.history = calls.toSorted((a, b) => new Date(b.ended_at) - new Date(a.ended_at)).slice(0, historyLength);
  }

  #tell(type, detail) {
    this.dispatchEvent(new CustomEvent(type, { detail }));
  }
}
