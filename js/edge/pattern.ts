// Path patterns, as src/path/pattern.rs: a rule that restricts reads a path loosely, and one that opens, literally.
import { fullyDecoded } from './path'
import { percentDecoded, trimmed } from './text'

/** One way that a forgiving router might read a path, as segments: decoded, in one case, without `;` parameters. */
export type Reading = string[]

/** `null` is `*`. */
type Segment = string | null

export function readingsOf(path: string): Reading[] {
  const text = fullyDecoded(path)
  const readings = [segmentsOf(text)]
  if (/^[\w/.~-]*$/.test(path)) return readings
  // A router that splits before it decodes finds one segment in `a%2Fb`, and one in `%20`.
  const parts = path.split('/').filter(Boolean)
  readings.push(parts.map((part) => segmentsOf(fullyDecoded(part))[0] ?? ''))
  // A proxy that decodes a path before passing it on makes a `%3F` or `%23` end it.
  const end = text.search(/[?#]/)
  if (end !== -1) readings.push(segmentsOf(text.slice(0, end)))
  return readings
}

export const anyOpens = (patterns: Pattern[], path: string): boolean => patterns.some((each) => each.opens(path))

export class Pattern {
  /** How many segments are not wildcards. The higher, the more specific. */
  readonly rank: number

  private constructor(
    private readonly segments: Segment[],
    private readonly loose: Segment[],
    private readonly coversBelow: boolean,
    private readonly endsInSlash: boolean,
  ) {
    this.rank = segments.filter((segment) => segment !== null).length
  }

  /** The pattern, or what is wrong with it. */
  static parse(text: string): Pattern | string {
    if (/[?#([{\\]|\/:|:\/\//.test(text)) {
      return 'a pattern is a plain path, with `*` for one segment and `/**` for all below'
    }
    const stem = text.replace(/(?:^|\/)\*\*$|(?<=[^/*])\*$/, '')
    const parts = stem.split('/').filter(Boolean)
    if (parts.some((part) => part !== '*' && part.includes('*'))) {
      return '`*` must be a whole segment or end the pattern, and `**` must end it'
    }
    const segments = parts.map((part) => (part === '*' ? null : percentDecoded(part)))
    const names = segments.map((segment) => (segment === null ? [null] : segmentsOf(fullyDecoded(segment))))
    if (names.some((each) => each.length !== 1)) return 'a segment of it is blank, or hides a slash'
    const loose = names.flat()
    // `/a/*` also restricts `/a`, which routers treat as `/a/`.
    if (loose.at(-1) === null) loose.pop()
    return new Pattern(segments, loose, stem !== text, text.endsWith('/'))
  }

  /** Whether a list that opens matches `path`, as it is written in the request. */
  opens(path: string): boolean {
    const rest = this.remainder(path)
    if (rest === undefined) return false
    return this.coversBelow || rest === '' || (rest === '/' && (this.endsInSlash || !this.segments.length))
  }

  /** Whether `path` is this or below it, with no benefit of the doubt. */
  plainlyCovers(path: string): boolean {
    return this.remainder(path) !== undefined
  }

  /** Whether a list that restricts matches any of a path's readings. */
  restricts(readings: Reading[]): boolean {
    const fits = (reading: Reading) => this.loose.every((name, at) => name === null || isNamed(reading[at]!, name))
    return readings.some((reading) => this.loose.length <= reading.length && fits(reading))
  }

  private remainder(path: string): string | undefined {
    let rest = path
    for (const wanted of this.segments) {
      const written = /^\/([^/]*)/.exec(rest)
      if (!written) return undefined
      const found = percentDecoded(written[1]!)
      if (wanted === null ? !/^[^/\\]+$/.test(found) : found !== wanted) return undefined
      rest = rest.slice(written[0].length)
    }
    return rest
  }
}

/** Going through upper case also joins the letters that only upper-casing routers confuse, such as `ſ` and `s`. */
function segmentsOf(decoded: string): Reading {
  const names = decoded.split(/[/\\]/).map((part) => trimmed(part.split(/[;?#]/, 1)[0]!))
  return names.filter(Boolean).map((name) => name.toUpperCase().toLowerCase())
}

/** `users` or `users.json`. */
const isNamed = (segment: string, name: string): boolean => segment === name || segment.startsWith(`${name}.`)
