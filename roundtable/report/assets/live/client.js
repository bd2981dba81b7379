// Sends requests to the server, which `report/server.py` answers.

const PATIENCE_MS = 15_000;

/** An answer that says no. Any other error means that no answer came. */
class Refusal extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

/** The page's side of the server. It holds the token. */
class Client {
  #token = location.hash.slice(1);

  constructor() {
    // The token leaves the address bar, where a projector or a screenshot would show it. The tab's
    // own storage keeps it for a reload.
    try {
      if (this.#token) sessionStorage.setItem("token", this.#token);
      else this.#token = sessionStorage.getItem("token") ?? "";
      history.replaceState(history.state, "", "/");
    } catch {
      // Storage is turned off, so the token has to stay in the address.
    }
    // The address of a later server on the same port differs only after the #, which loads nothing.
    window.onhashchange = () => location.reload();
  }

  get(path) {
    return this.#send(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  }

  /** Resolves once the routes are verified again, however long that takes. */
  setLink({ ends: [a, b], plug }, up) {
    const body = JSON.stringify({ a, b, up, interface: plug });
    return this.#send("/link", { method: "POST", body });
  }

  async #send(path, options) {
    const headers = { Authorization: `Bearer ${encodeURIComponent(this.#token)}` };
    const response = await fetch(path, { ...options, headers });
    if (response.ok) return response.json();
    const { error } = await response.json().catch(() => ({ error: response.statusText }));
    throw new Refusal(response.status, error);
  }
}
