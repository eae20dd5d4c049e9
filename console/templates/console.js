// Adds copy buttons, and keeps a live page up to date. Every page and form works without it.
"use strict";

const REFRESH_MS = 3000;
const main = document.querySelector("main");
let shown = main.innerHTML;

function addCopyButtons() {
  for (const command of main.querySelectorAll(".command")) {
    const code = command.querySelector("code");
    const button = document.createElement("button");
    button.type = "button";
    button.textContent = "Copy";
    button.setAttribute("aria-live", "polite");
    button.addEventListener("click", async () => {
      getSelection().selectAllChildren(code);
      // Browsers offer the clipboard only to secure pages.
      await (navigator.clipboard?.writeText(code.textContent) ?? document.execCommand("copy"));
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = "Copy"), 2000);
    });
    command.append(button);
  }
}

function fingerprint(part) {
  return [...part.querySelectorAll("[data-subject]")].map((each) => each.dataset.subject).join();
}

// Nothing that a person may be about to sign for is ever swapped under their eyes, nor anything that they are using.
function mayBeReplacedBy(fresh) {
  const isInUse = (main.contains(document.activeElement) && document.activeElement !== main) ||
    main.querySelector("details[open]") || [...main.querySelectorAll("input[name=reason]")].some((each) => each.value);
  return !isInUse && (!fingerprint(main) || fingerprint(main) === fingerprint(fresh));
}

async function refresh() {
  try {
    const answer = await fetch(location.href, { headers: { Accept: "text/html" } });
    if (answer.status !== 202) {
      if (!answer.ok) throw new Error(answer.statusText);
      show(new DOMParser().parseFromString(await answer.text(), "text/html"));
    }
    document.getElementById("unreachable").hidden = true;
  } catch {
    document.getElementById("unreachable").hidden = false;
  }
  setTimeout(refresh, REFRESH_MS);
}

function show(page) {
  document.title = page.title;
  for (const id of ["read-at", "freshness"]) {
    const fresh = page.getElementById(id).innerHTML;
    if (document.getElementById(id).innerHTML !== fresh) document.getElementById(id).innerHTML = fresh;
  }
  const fresh = page.querySelector("main");
  if (fresh.innerHTML !== shown && mayBeReplacedBy(fresh)) {
    shown = main.innerHTML = fresh.innerHTML;
    addCopyButtons();
  }
  document.getElementById("changed").hidden = fresh.innerHTML === shown;
}

addCopyButtons();
if (main.hasAttribute("data-live")) setTimeout(refresh, REFRESH_MS);
