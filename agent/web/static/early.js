// A page shows before its modules have run. What a person does meanwhile waits here for them.
// This is no module, so that it runs before anything can be pressed.
{
  const held = [], waiting = new AbortController();
  const hold = (event) => {
    event.preventDefault();
    event.stopImmediatePropagation();
    held.push(event);
  };
  for (const type of ["input", "change", "submit"]) {
    document.addEventListener(type, hold, { capture: true, signal: waiting.signal });
  }
  document.addEventListener("DOMContentLoaded", () => {
    waiting.abort();
    for (const { type, target, submitter } of held) {
      if (type === "submit") target.requestSubmit(submitter);
      else target.dispatchEvent(new Event(type, { bubbles: true }));
    }
  });
}
