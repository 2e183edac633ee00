// Talks to the controller.

const PATIENCE_MS = 20000;

// An error that the controller has answered with. Any other means that it was not reached.
export class Refusal extends Error {}

async function request(route, options) {
  const response = await fetch(`v1/${route}`,
    {...options, cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS)});
  const body = await response.json();

  if (!response.ok) throw new Refusal(body.error.message);
  return body;
}

export function get(route, query) {
  return request(query ? `${route}?${new URLSearchParams(query)}` : route);
}

export function post(route, body) {
  const headers = {"Content-Type": "application/json"};

  return request(route, {method: "POST", headers, body: JSON.stringify(body)});
}

export function explain(error) {
  return error instanceof Refusal ? error.message : "The controller does not answer.";
}

const EVENT_TYPES = ["switch_join", "switch_leave", "host_join", "host_leave", "host_change",
  "host_move", "disconnect", "link_up", "link_down", "link_weight"];
let events = null;

// Calls 'onChange' for each event, and when the stream begins or ends. Does nothing while a stream
// is open. A hidden page gives its stream up, as a browser has only six connections to a server.
export function listen(onChange) {
  if (events || document.hidden) return;

  let hasOpened = false;
  events = new EventSource("v1/events");
  for (const type of EVENT_TYPES) events.addEventListener(type, onChange);
  events.onopen = () => {
    hasOpened = true;
    onChange();
  };
  events.onerror = () => {
    stopListening();
    if (hasOpened) onChange();
  };
}

function stopListening() {
  events?.close();
  events = null;
}

document.addEventListener("visibilitychange", () => document.hidden && stopListening());
