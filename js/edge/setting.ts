// Walks the user's options, so that each error names the option and the remedy. As src/options.
import type { GatehouseError } from '../errors'
import { failure } from './failure'
import { parseUrl } from './path'
import { Pattern } from './pattern'
import { trimmed } from './text'

const DAY = 86_400_000
const LONGEST_DURATION = 1000 * 365 * DAY
const UNITS: [names: RegExp, milliseconds: number][] = [
  [/^ms$/, 1],
  [/^(s|secs?|seconds?)?$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
  [/^(y|years?)$/, 365 * DAY],
]

/** One option. `null` and `undefined` are both absent. */
export class Setting {
  constructor(
    readonly value: unknown,
    private readonly name: string,
  ) {}

  get isSet(): boolean {
    return this.value !== undefined && this.value !== null
  }

  get(key: string): Setting {
    const value = isPlainObject(this.value) ? this.value[key] : undefined
    return new Setting(value, this.name ? `${this.name}.${key}` : key)
  }

  invalid(remedy: string): GatehouseError {
    return failure('misconfigured', `${this.name ? `\`${this.name}\`` : 'The configuration'} ${remedy}.`)
  }

  missing(): GatehouseError {
    return this.invalid(
      'is not set. Set it, and if it comes from an environment variable, check that the server has that',
    )
  }

  /** Checks that this is absent, or an object with none but the keys of `known`. */
  withKeys<Options>(known: Record<keyof Options, 1>): this {
    const names = Object.keys(known)
    const unknown = this.entries().find(([key]) => !names.includes(key))
    if (unknown) throw unknown[1].invalid(`is not an option. The options are ${names.join(', ')}`)
    return this
  }

  entries(): [string, Setting][] {
    if (!this.isSet) return []
    if (!isPlainObject(this.value)) throw this.invalid('must be a plain object')
    return Object.keys(this.value).map((key) => [key, this.get(key)])
  }

  /** The items of a list, or a lone value as a list of one. */
  items(): Setting[] {
    if (!Array.isArray(this.value)) return this.isSet ? [this] : []
    return Array.from(this.value, (item, index) => new Setting(item, `${this.name}[${index}]`))
  }

  /** Text without the whitespace that environment files leave around it. Empty means absent. */
  text(): string | undefined {
    if (!this.isSet) return undefined
    if (typeof this.value !== 'string') throw this.invalid('must be a string')
    return trimmed(this.value, (letter) => /[\s\u0085]/.test(letter)) || undefined
  }

  required(): string {
    const text = this.text()
    if (text === undefined) throw this.missing()
    return text
  }

  boolean(): boolean | undefined {
    if (!this.isSet) return undefined
    if (typeof this.value !== 'boolean') throw this.invalid('must be true or false')
    return this.value
  }

  /** One of `names`. The first is the default. */
  choice<Name extends string>(...names: Name[]): Name {
    const chosen = (this.text() ?? names[0]) as Name
    if (!names.includes(chosen)) throw this.invalid(`must be one of ${names.join(', ')}`)
    return chosen
  }

  /** In milliseconds. */
  duration(): number | undefined {
    if (!this.isSet) return undefined
    const span = millisecondsOf(this.value)
    if (span >= 0 && span <= LONGEST_DURATION) return Math.round(span)
    throw this.invalid("must be a number of seconds or a string such as '250ms', '15m', '2h', '7d' or '1w'")
  }

  positiveDuration(): number | undefined {
    if (this.duration() === 0) throw this.invalid('must be longer than 0')
    return this.duration()
  }

  /** A URL that paths are added to. */
  baseUrl(): URL | undefined {
    const text = this.text()
    if (text === undefined) return undefined
    const url = parseUrl(text)
    if (url?.username || url?.password) throw this.invalid('must not hold a user name or password')
    if (!url || !/^https?:$/.test(url.protocol)) {
      throw this.invalid('must be a full URL that starts with http:// or https://')
    }
    if (/[?#]/.test(url.href)) throw this.invalid('must not have a query or a fragment')
    return url
  }

  headerName(fallback: string): string {
    const name = this.text() ?? fallback
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name)) throw this.invalid('is not a valid header name')
    return name.toLowerCase()
  }

  cookieName(fallback: string): string {
    const name = this.text() ?? fallback
    if (/^[\w.-]{1,64}$/.test(name)) return name
    throw this.invalid("must be a cookie name of at most 64 letters, digits, '-', '_' or '.'")
  }

  /** Empty, or a prefix such as `/api`. */
  pathPrefix(text: string): string {
    const bare = trimmed(text, (letter) => letter === '/')
    if (!bare) return ''
    if (bare.split('/').every((part) => /^(?!\.\.?$)[\w.~-]+$/.test(part))) return `/${bare}`
    throw this.invalid('must be a plain path prefix, such as /api, with no wildcard')
  }

  patterns(): Pattern[] {
    return this.items().map((item) => item.pattern(item.required()))
  }

  pattern(text: string): Pattern {
    const pattern = Pattern.parse(text)
    if (typeof pattern === 'string') throw this.invalid(`has the pattern ${JSON.stringify(text)}, but ${pattern}`)
    return pattern
  }
}

/** A Map or a RegExp has no keys, so a rule given as one would vanish. The test holds whichever realm made it. */
function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

function millisecondsOf(value: unknown): number {
  if (typeof value === 'number') return value * 1000
  const [, amount, unit = ''] = (typeof value === 'string' && /^([\d.]+)\s*([a-z]*)$/i.exec(trimmed(value))) || []
  return Number(amount) * (UNITS.find(([names]) => names.test(unit.toLowerCase()))?.[1] ?? NaN)
}
