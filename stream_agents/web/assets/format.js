// Numbers and times as the page writes them.

const SECOND = 1000, MINUTE = 60 * SECOND, HOUR = 60 * MINUTE, DAY = 24 * HOUR;

const numberFormat = (options) => new Intl.NumberFormat("en-US", options).format;
const whole = numberFormat({ maximumFractionDigits: 0 });
const fraction = numberFormat({ maximumSignificantDigits: 4 });
const compact = numberFormat({ notation: "compact", maximumSignificantDigits: 3 });
const percent = numberFormat({ style: "percent", maximumSignificantDigits: 3 });

const number = (n) => (Math.abs(n) >= 1e9 ? compact(n) : Math.abs(n) >= 1000 ? whole(n) : fraction(n));
const plural = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
const amount = (rule, n) => (n === null ? "no value" : rule.share ? percent(n) : number(n));
const interval = (rule, lower, upper) =>
  lower === upper ? "" : `${amount(rule, lower)} to ${amount(rule, upper)}`;

const day = (ms) => new Date(ms).toISOString().slice(0, 10);
const clock = (ms) => new Date(ms).toISOString().slice(11, 19);
const instant = (ms) => `${day(ms)} ${clock(ms)}`;
const period = (from, to) => `${instant(from)} – ${day(from) === day(to) ? clock(to) : instant(to)}`;

/** In its two largest units. */
function duration(ms) {
  if (ms > 0 && ms < SECOND) return `${Math.round(ms)}ms`;
  const parts = [[ms / DAY, "d"], [(ms / HOUR) % 24, "h"], [(ms / MINUTE) % 60, "m"], [(ms / SECOND) % 60, "s"]];
  const first = parts.findIndex(([n]) => n >= 1);
  const shown = first < 0 ? [] : parts.slice(first, first + 2).filter(([n]) => n >= 1);
  return shown.map(([n, unit]) => Math.floor(n) + unit).join(" ") || "0s";
}

const sum = (items, of) => items.reduce((total, item) => total + of(item), 0);
const greatest = (numbers) => numbers.reduce((a, b) => Math.max(a, b ?? a), -Infinity);
const least = (numbers) => numbers.reduce((a, b) => Math.min(a, b ?? a), Infinity);
