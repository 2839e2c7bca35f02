// Network addresses, each as a string of 32 or 128 bits, so that a range is a prefix.
import { parseUrl } from './path'
import { trimmed } from './text'

export interface Range {
  prefix: string
  /** 32 or 128. */
  width: number
}

const IPV4_IN_IPV6 = '0'.repeat(80) + '1'.repeat(16)

export function parseIp(text: string): string | undefined {
  if (/^((0|[1-9]\d{0,2})\.){3}(0|[1-9]\d{0,2})$/.test(text)) {
    const bytes = text.split('.').map(Number)
    return bytes.every((byte) => byte < 256) ? bitsOf(bytes, 8) : undefined
  }
  // The URL parser checks IPv6, and writes it in hexadecimal alone.
  const written = /^[\da-f:.]+$/i.test(text) && parseUrl(`http://[${text}]`)?.hostname.slice(1, -1)
  if (!written) return undefined
  const [head = '', tail = ''] = written.split('::').map((half) => {
    const groups = half.split(':').filter(Boolean)
    return bitsOf(
      groups.map((group) => parseInt(group, 16)),
      16,
    )
  })
  return head.padEnd(128 - tail.length, '0') + tail
}

/** An address from a proxy's header, with or without a port, brackets or a zone. As src/guard/address.rs. */
export function parseClientAddress(entry: string): string | undefined {
  const text = trimmed(entry).split('%', 1)[0]!
  const [, v4, v6, port] = /^(?:([\d.]+)|\[([^\]]*:[^\]]*)\]):(\d+)$/.exec(text) ?? []
  const address = parseIp(Number(port) < 65_536 ? (v4 ?? v6)! : withoutBrackets(text))
  return address?.startsWith(IPV4_IN_IPV6) ? address.slice(IPV4_IN_IPV6.length) : address
}

/** An address, or a CIDR range. */
export function parseRange(text: string): Range | undefined {
  const [, written = '', length] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? []
  const address = parseIp(written)
  if (!address || Number(length) > address.length) return undefined
  return { prefix: length ? address.slice(0, Number(length)) : address, width: address.length }
}

export const isInRange = (address: string, { prefix, width }: Range): boolean =>
  address.length === width && address.startsWith(prefix)

/** Whether a host, with or without a port, is this machine. */
export function isLoopback(host: string): boolean {
  const name = host.replace(/:(\d+)$/, (whole, port) => (Number(port) < 65_536 ? '' : whole))
  if (name === 'localhost' || name.endsWith('.localhost')) return true
  return /^(01{7}[01]{24}|0{127}1)$/.test(parseIp(withoutBrackets(name)) ?? '')
}

const withoutBrackets = (text: string): string => trimmed(text, (letter) => '[]'.includes(letter))

function bitsOf(numbers: number[], width: number): string {
  return numbers.map((number) => number.toString(2).padStart(width, '0')).join('')
}
