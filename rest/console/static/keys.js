// What a status says of group keys and of the client-server key.

import { name } from "./words.js";

/** Names the protected groups that are silent for want of a key, and why the first is. */
export function keyless(status) {
  const silent = (status?.group_keys ?? []).filter(({ problem }) => problem);
  if (silent.length === 0) return "";
  const [{ group, problem }, ...more] = silent;
  const others = more.length > 0 ? ` Nor can you in ${more.length} more; see the details.` : "";
  return `You can neither talk nor listen in ${name(group, status.user)}: ${problem}.${others}`;
}

export function keyFacts({ user, group_keys: groups = [], onnet }) {
  return [
    ...groups.map(({ group, key_id: id, problem }) => `Key of ${name(group, user)}: ${problem ?? id}`),
    ...(onnet?.csk ? [`Client-server key: ${onnet.csk.id}`] : []),
  ];
}
