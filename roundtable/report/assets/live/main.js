// The entry point of the live page. It asks the server for news, and says how the lab is.

const POLL_MS = 500;
// One request that fails is no news. This many in a row are.
const FAILURES_TO_REPORT = 2;
const VERDICTS = {
  starting: ["Starting", "busy"],
  converging: ["Converging", "busy"],
  updating: ["Updating", "busy"],
  verified: ["Verified", "good"],
  waiting: ["Waiting for manual routers", "busy"],
  failed: ["NOT verified", "bad"],
  unknown: ["No answer", "quiet"],
  refused: ["Refused", "bad"],
  ended: ["Ended", "quiet"],
};
const SERVER_GONE =
  "The server has ended, or cannot be reached. `roundtable view` ends with Ctrl-C or with its lab.";

const sentence = (text) => text.replace(/^./, (first) => first.toUpperCase());

/** The conversation with the server, which lasts until the lab has ended. */
class Session {
  #client = new Client();
  #cables = new Cables();
  #page = null;
  #run = null;
  #edition = 0;
  #problems = [];
  #state = "starting";
  #failures = 0;
  /** The user's change is "sent", then "answered", and null again once its outcome is on show. */
  #changing = null;
  #isPressing = false;
  #notice = html("p", { id: "notice" });
  #refusal = html("span", { id: "refusal" });

  constructor() {
    const dismiss = html("button", { onclick: () => setText(this.#refusal, "") }, "Dismiss");
    const refusal = html("p", {}, this.#refusal, dismiss);
    byId("map").after(html("div", { id: "notices", role: "alert" }, this.#notice, refusal));
    byId("size").textContent = "";
    // A click is lost if its button is replaced between the press and the release.
    byId("panel").onpointerdown = ({ button }) => (this.#isPressing = button === 0);
    window.onpointerup = window.onpointercancel = window.onblur = () => (this.#isPressing = false);
  }

  async follow() {
    while (!["ended", "refused"].includes(this.#state)) {
      await this.#poll().catch((error) => {
        reportError(error);
        this.#say("unknown", `The page cannot show the lab: ${error.message}`);
      });
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  }

  async #poll() {
    // A reading that was asked for before the answer to a change may be older than the change.
    const isAfterChange = this.#changing === "answered";
    let reading;
    try {
      reading = await this.#client.get("/state");
      if (reading.edition !== this.#edition) {
        this.#run = new Run(await this.#client.get("/result"));
        this.#edition = reading.edition;
      }
    } catch (error) {
      if (error.status === 403) return this.#say("refused", sentence(`${error.message}.`));
      return this.#fail(error instanceof Refusal ? sentence(error.message) : SERVER_GONE);
    }
    if (reading.state === "ended") return this.#say("ended", "The lab has ended.");
    if (!reading.state) return this.#fail(sentence(reading.trouble));
    this.#failures = 0;
    if (reading.cables) {
      this.#cables.update(reading.time, reading.cables);
      this.#problems = reading.problems;
    }
    if (this.#run) this.#page ??= new LivePage(this.#run, (which, up) => this.#change(which, up));
    else setText(byId("size"), "Waiting for the routes…");
    if (!this.#isPressing) this.#page?.update(this.#run, this.#cables, this.#problems);
    else if (reading.state === "verified") return; // What is verified is not yet on show.
    if (isAfterChange) this.#changing = null;
    this.#say(reading.state, sentence(reading.trouble));
  }

  #fail(reason) {
    if (++this.#failures >= FAILURES_TO_REPORT) this.#say("unknown", reason);
  }

  #say(state, notice) {
    this.#state = state;
    if (this.#isOutOfTouch) this.#page?.forgetTraffic();
    setText(this.#notice, notice);
    this.#showState();
  }

  get #isOutOfTouch() {
    return ["unknown", "refused", "ended"].includes(this.#state);
  }

  #showState() {
    const isPending = this.#changing && !this.#isOutOfTouch;
    const [text, className] = VERDICTS[isPending ? "converging" : this.#state];
    setText(Object.assign(byId("verdict"), { className, hidden: false }), text);
    document.body.classList.toggle("stale", this.#isOutOfTouch);
    this.#page?.lock(this.#changing !== null || this.#isOutOfTouch);
  }

  async #change(which, up) {
    const { nodes } = this.#page.run;
    const names = which.ends.map((key) => nodes.find((node) => node.key === key).name);
    const link = names.join(" – ") + (which.plug ? ` (${which.plug})` : "");
    this.#changing = "sent";
    setText(this.#refusal, "");
    this.#showState();
    try {
      await this.#client.setLink(which, up);
      this.#changing = "answered";
    } catch (error) {
      // A request that the server finds fault with has changed nothing.
      this.#changing = error.status < 500 ? null : "answered";
      const reason = error instanceof Refusal ? error.message : "the server did not answer";
      setText(this.#refusal, `${up ? "Restoring" : "Failing"} ${link}: ${reason}`);
    }
    this.#showState();
  }
}

new Session().follow();
