// One request, and what follows from its headers. As src/guard/origin.rs and src/request/incoming.rs.
import type { HeaderPairs } from '../native/protocol'
import { isLoopback, parseClientAddress } from './ip'
import type { Options } from './options'
import { trimmed } from './text'

export interface Head {
  method: string
  headers: Headers
  /** Only for its host, where the headers have none, as in a Request made by hand. */
  url?: string
}

export class Incoming {
  readonly method: string
  readonly headers: Headers
  readonly basePath: string
  /** The headers for the answer, whatever it turns out to be. */
  readonly outbox: HeaderPairs = []
  /** The browser's cookies, in its order. A name may come more than once. */
  readonly cookies: [name: string, value: string][]
  /** The hosts that the request names, the browser's own first. Any client can choose them. */
  readonly hosts: string[]

  constructor(
    readonly options: Options,
    { method, headers, url }: Head,
    basePath: string | undefined,
  ) {
    this.method = method
    this.headers = headers
    this.basePath = basePath || options.basePath
    this.cookies = cookiePairs(headers.get('cookie') ?? '')
    const hosts = [firstOf(this.header('x-forwarded-host')), headers.get('host') ?? url?.split('/', 3)[2]]
    this.hosts = hosts.filter((host): host is string => /^[\w.:[\]-]+$/.test(host ?? ''))
  }

  /** A header's value, if it is ASCII. */
  header(name: string): string | undefined {
    const value = this.headers.get(name)
    return value === null || /[^\t -~]/.test(value) ? undefined : value
  }

  get scheme(): 'http' | 'https' {
    const forwarded = firstOf(this.header('x-forwarded-proto'))?.toLowerCase()
    const shown = forwarded === undefined ? this.header('origin')?.startsWith('https:') : forwarded === 'https'
    return (this.options.origin?.startsWith('https:') ?? shown) ? 'https' : 'http'
  }

  /** For a redirect, which only the client that sent these headers will follow. Never a place to send a request. */
  get publicOrigin(): string | undefined {
    return this.options.origin ?? (this.hosts[0] && `${this.scheme}://${this.hosts[0]}`)
  }

  /** Whether a cookie without the `Secure` prefix counts. A sibling domain can plant one. */
  get acceptsInsecureCookies(): boolean {
    const [{ secure }, [host]] = [this.options.cookie, this.hosts]
    return secure === undefined ? host === undefined || isLoopback(host) : !secure
  }

  /** Each proxy appends to the list, so only entries counted from its end are out of the client's reach. */
  get clientAddress(): string | undefined {
    const trusted = this.options.clientAddress
    const entry = trusted && this.headers.get(trusted.header)?.split(',').at(-trusted.hops)
    return entry ? parseClientAddress(entry) : undefined
  }

  /** Whether an `Origin` header names this app. */
  isOurs(origin: string): boolean {
    if (this.options.origin) return this.options.origin === origin.toLowerCase()
    // Behind a proxy that ends TLS we may not know that we are https. A page on http is never an https app's own.
    const [, scheme, named] = /^(https?):\/\/(.*)$/.exec(origin) ?? []
    if (!scheme || (scheme === 'http' && this.scheme !== 'http')) return false
    const usualPort = scheme === 'http' ? /:80$/ : /:443$/
    return this.hosts.some((host) => host.replace(usualPort, '').toLowerCase() === named!.toLowerCase())
  }
}

export function cookiePairs(header: string): Incoming['cookies'] {
  const bare = (text: string) => trimmed(text, (letter) => ' \t\f'.includes(letter))
  return header.split(';').flatMap((pair): Incoming['cookies'] => {
    const at = pair.indexOf('=')
    return at === -1 ? [] : [[bare(pair.slice(0, at)), bare(pair.slice(at + 1))]]
  })
}

const firstOf = (list: string | undefined): string | undefined => list?.split(',', 1)[0]!.trim()
