// The API's values in the user's words.

const kinds = { group: "Group call", chat: "Chat group", broadcast: "Broadcast", private: "Private call" };
const networks = { on: "server", off: "sidelink" };

export const priorities = { emergency: "Emergency", "imminent-peril": "Imminent peril" };

const causes = {
  hangup: "you hung up",
  declined: "you rejected it",
  missed: "you missed it",
  "remote-hangup": "the other side ended it",
  rejected: "it was rejected",
  busy: "the other side is busy",
  "no-answer": "nobody answered",
  unreachable: "the other side cannot be reached",
  "max-duration": "it reached its time limit",
  inactivity: "nobody spoke for too long",
  "media-failure": "voice could not be set up",
  "security-failure": "it could not be protected",
  "network-lost": "the network was lost",
  shutdown: "the client stopped",
  failed: "it failed",
};

// A move says whether the server carries the user's voice: "on" that it does, "off" that only the sidelink does.
const moves = {
  "server-lost": "the server is not getting it",
  "sidelink-member": "nobody else is in the server's call",
  "server-steady": "the call is up there",
  "other-network-ended": "the call ended on the other network",
  user: "you chose so",
};

const floorOutcomes = {
  denied: "The floor was denied",
  "timed-out": "Nobody answered your request for the floor",
  revoked: "The floor was taken back",
  "pre-empted": "A talker of higher priority took the floor",
  "talk-limit-near": "Your time to talk is nearly up",
};

const notices = {
  "group-emergency": "Emergency in the group",
  "group-emergency-ended": "The group's emergency is over",
  "group-selected": "Your selected group was changed",
  "selection-lost": "Select another group",
  "selected-for": "Their selected group has changed",
  "not-selected-for": "Their selected group was not changed",
  "member-accepted": "A member accepted",
  "remote-ringing": "It is ringing at the other end",
  "priority-refused": "The priority was refused",
  "alert-refused": "The alert was refused",
  "alias-refused": "The alias was not changed",
  "alias-lost": "You have lost an alias",
  "affiliation-failed": "Could not join the group",
  warning: "Warning",
  unprotected: "The call is not protected",
  "lease-expired": "The press ran out",
  "location-unsent": "Your position is not getting through",
  "speech-unsent": "Not sent",
  "no-group-key": "No key",
  "voice-unreadable": "Not heard",
  "call-refused": "The server refused the call, which goes on over the sidelink",
};

// These say all that the notice's detail does.
const sentences = {
  "voice-lost": (network) => `The ${network} is not carrying your voice`,
  "no-voice": (_, user = "Somebody") => `${user} has the floor, but no voice has arrived`,
  "callee-busy": (_, user) => `${user} is hearing another call, not you`,
};

const namedMembers = 5;

const join = (separator, ...parts) => parts.filter(Boolean).join(separator);

export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

/** Shows the controls that would let a peer's text reverse ours. */
const plain = (text) => text?.replace(/\p{Bidi_Control}/gu, "\uFFFD");

const domainOf = (id) => id.match(/@[^@]*$/)?.[0] ?? "";

/** The display names by ID, for each user of the page. */
const displayNames = new Map();

export function learnNames({ user, name, groups, contacts }) {
  displayNames.set(user, new Map([...groups, ...contacts, { id: user, name }].map((entry) => [entry.id, entry.name])));
}

/** Only the user's directory gives names, never the peer itself. */
export const name = (id, self) => plain(displayNames.get(self)?.get(id)) || shortId(id, self);

/** A client that logs on has no user at first. */
export const ownName = (self) => name(self, self) || "No user";

/** Drops the domain only if it is the user's own, so that a stranger cannot pass for a colleague. */
export function shortId(id, self) {
  const domain = domainOf(self);
  return plain((domain && id.endsWith(domain) ? id.slice(0, -domain.length) : id).replace(/^sips?:/, "") || id);
}

/** Completes a bare name, as shortId() shows it, to an ID. */
export function fullId(text, self) {
  if (/^tel:/.test(text)) return text;
  const id = /^sips?:/i.test(text) ? text : `sip:${text}`;
  return id.includes("@") ? id : id + domainOf(self);
}

/** Returns a network's tone and its state. */
export function networkState(network, logon) {
  if (!network) return ["unused", "not set up"];
  if (!network.enabled) return ["unused", "not in use"];
  const isServer = "registration" in network;
  if (isServer && !network.ready && logon && logon.state !== "logged-on") return ["waiting", "not logged on"];
  if (!network.reachable) return ["bad", isServer ? "no answer" : "down"];
  if (isServer && !network.ready) return ["waiting", network.registration === "registered" ? "not ready" : network.registration];
  return ["good", "ready"];
}

export function networkFacts({ user, onnet, offnet, logon, codecs, advice = [] }) {
  return [
    logon && `Log-on: ${logon.state.replace("-", " ")}`,
    ...(logon?.steps ?? []).map(({ step, state, problem }) => problem && `Step ${step} ${state}: ${problem}`),
    ...(logon?.warnings ?? []),
    onnet && join(": ", "Server", onnet.registration, onnet.problem),
    ...(onnet?.affiliations ?? []).map(({ group, state }) => `Group ${name(group, user)}: ${state.replace("-", " ")}`),
    offnet?.problem && `Sidelink: ${offnet.problem}`,
    `Codecs: ${codecs.join(", ")}`,
    ...advice,
  ].filter(Boolean);
}

const onlyByRelay = "No dispatcher hears, unless by a relay.";

/** Returns the band's colour, a headline and what follows from it. Only a talk burst shows what carries the voice. */
export function route(call, { ready, onnet }) {
  if (call?.pressed && call.floor.state === "granted") return burstRoute(call);
  if (call?.state === "connecting") return ["idle", "The call is being set up", "Nobody hears you yet."];
  if (call?.network === "off") return ["off", "You talk on the sidelink only", onlyByRelay];
  if (call && !onnet?.reachable) return ["none", "The server does not answer", "You may not be heard."];
  if (call?.on_both_networks) return ["on", "The call is on both networks", "The server, and radios in range."];
  if (call) return ["on", "The call is on the server", "It is not on the sidelink now."];
  if (!ready) return ["none", "No network", "No call can be placed."];
  if (onnet?.enabled && onnet.ready) return ["idle", "Calls reach the server", "Ready to call."];
  return ["off", "Calls go on the sidelink only", onlyByRelay];
}

function burstRoute({ carried_by }) {
  if (carried_by.length > 1) return ["on", "Your voice is on both networks", "The server, and radios in range."];
  if (carried_by.includes("on")) return ["on", "Your voice is on the server only", "The sidelink does not carry it."];
  if (carried_by.includes("off")) return ["off", "Your voice is on the sidelink only", onlyByRelay];
  return ["none", "Your voice is not going out", "No network carries it."];
}

const listed = (list) => list.map((network) => networks[network]).join(" and ");

export const carriers = (call) => `on the ${listed(call.carried_by)}`;

/** Names a user or a group, with a functional alias if there is one. */
const inRole = (id, alias, self) => join(" as ", name(id, self), alias && alias !== id && shortId(alias, self));

export function members({ users, from_server, complete, truncated }, self) {
  const named = (lead, some) => some.length > 0 && join(" and ",
    `${lead} ${some.slice(0, namedMembers).map(({ user, alias }) => inRole(user, alias, self)).join(", ")}`,
    some.length > namedMembers && `${some.length - namedMembers} more`);
  const others = users.filter(({ own }) => !own);
  if (others.length === 0) return complete ? "Nobody else is in the call" : "Nobody else heard from yet";
  return join(" · ", named(from_server ? "With" : "Earlier with", others.filter(({ listed }) => listed)), named("Heard from", others.filter(({ listed }) => !listed)),
    truncated ? "list cut short" : !complete && "perhaps others");
}

export const aboutAlias = ({ state, presented, detail }) =>
  join(": ", presented ? "active, and shown to others" : state.replace("-possible", " possible"), plain(detail));

export function callTitle({ kind, target, incoming, caller_alias, called_alias }, self) {
  return `${kinds[kind]} · ${inRole(target, kind === "private" && (incoming ? caller_alias : called_alias), self)}`;
}

export const subject = (call, self) => join(" · ", priorities[call.priority], callTitle(call, self));

export function aboutCall(call, self) {
  const caller = call.caller && inRole(call.caller, call.caller_alias, self);
  const origin = call.state === "ringing" ? join(" from ", "Ringing", caller) : call.incoming && call.caller_alias && call.kind !== "private" && `From ${caller}`;
  return join(" · ", origin, call.incoming && call.called_alias && `For ${shortId(call.called_alias, self)}`, call.state === "connecting" && "Connecting", priorities[call.priority],
    call.protected ? "Protected end to end" : "Not protected", call.on_both_networks ? "both networks" : networks[call.network]);
}

export const ending = (call, self) =>
  join(": ", `${callTitle(call, self)} ended`, causes[call.cause] ?? call.cause, plain(call.detail));

export function floor({ state, floor, pressed, no_floor_control }, self) {
  if (state === "ringing") return "Incoming call";
  if (state === "connecting") return "Connecting…";
  if (no_floor_control) return pressed ? "You are talking" : "Both can talk";
  switch (floor.state) {
    case "granted": return "You are talking";
    case "taken": return `${floor.talker ? inRole(floor.talker, floor.talker_alias, self) : "Somebody"} is talking`;
    case "requesting": return "Asking for the floor…";
    case "queued": return join(", place ", "In the queue", floor.queue_position);
    default: return "Nobody is talking";
  }
}

export const alertTitle = (alert, self) => (alert.own ? "Your emergency alert" : `Alert from ${inRole(alert.user, alert.alias, self)}`);

export function aboutAlert({ group, organization, location, networks: on, own, acknowledged, acknowledged_on, raised_at }, self) {
  return join(" · ", name(group, self), clock(raised_at), plain(organization),
    location && `${location.latitude.toFixed(5)}, ${location.longitude.toFixed(5)}`,
    listed(on) || "not sent yet",
    own && (acknowledged ? `acknowledged by ${acknowledged_on.includes("on") ? "the server" : "a peer only"}` : "not acknowledged"));
}

/** Returns what an event has to tell the user, if anything. */
export function news({ network, call, move, floor, notice, gap }, self) {
  if (call?.state === "ended") return ending(call, self);
  if (move) return `${network === "on" ? "Your voice goes to the server" : "Your voice goes on the sidelink only"}: ${moves[move.reason] ?? move.reason}`;
  if (floorOutcomes[floor?.outcome]) return join(": ", floorOutcomes[floor.outcome], plain(floor.reason));
  if (gap?.restarted) return "The daemon has restarted";
  if (!notice) return "";
  const names = [notice.group, notice.user].filter(Boolean).map((id) => name(id, self));
  if (sentences[notice.kind]) return sentences[notice.kind](networks[network], names[0]);
  return join(": ", notices[notice.kind] ?? notice.kind, names.join(", "), plain(notice.detail));
}
