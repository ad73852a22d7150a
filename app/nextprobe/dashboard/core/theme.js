// Light or dark: the system's choice, until the reader makes one.

const STORED = "nextprobe.theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

export function otherTheme() {
  const theme = localStorage.getItem(STORED) ?? (systemIsDark.matches ? "dark" : "light");
  return theme === "dark" ? "light" : "dark";
}

export function switchTheme() {
  localStorage.setItem(STORED, otherTheme());
  applyTheme();
}

export function applyTheme() {
  document.documentElement.dataset.theme = localStorage.getItem(STORED) ?? "system";
}
