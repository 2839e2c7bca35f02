// Text as Rust treats it, where JavaScript's own functions differ.

const encoder = new TextEncoder()
const decoder = new TextDecoder('utf-8', { ignoreBOM: true })
const SPACE = /\p{White_Space}/u

export const bytesOf = (text: string): Uint8Array<ArrayBuffer> => encoder.encode(text)

/** What is not UTF-8 becomes U+FFFD. */
export const textOf = (bytes: Uint8Array): string => decoder.decode(bytes)

/** By a loop, since a pattern that ends in `+$` takes quadratic time on a long run. */
export function trimmed(text: string, isBlank = (letter: string) => SPACE.test(letter)): string {
  let [start, end] = [0, text.length]
  while (start < end && isBlank(text[start]!)) start++
  while (start < end && isBlank(text[end - 1]!)) end--
  return text.slice(start, end)
}

export function withoutEndSlashes(path: string): string {
  let end = path.length
  while (path[end - 1] === '/') end--
  return path.slice(0, end)
}

/** Never throws: a stray `%` stays, and bytes that are not UTF-8 become U+FFFD. */
export function percentDecoded(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (run) =>
    textOf(Uint8Array.from(run.slice(1).split('%'), (hex) => parseInt(hex, 16))),
  )
}

const escapeOf = (byte: number): string => `%${byte.toString(16).toUpperCase().padStart(2, '0')}`

/** Escapes all that is not visible ASCII, and the characters of `marks`. */
export function percentEncoded(text: string, marks: string): string {
  return text.replace(/[^\w/]/gu, (letter) =>
    letter > ' ' && letter <= '~' && !marks.includes(letter) ? letter : Array.from(bytesOf(letter), escapeOf).join(''),
  )
}

export function toBase64Url(bytes: Uint8Array): string {
  let binary = ''
  for (let at = 0; at < bytes.length; at += 8192) binary += String.fromCharCode(...bytes.subarray(at, at + 8192))
  return btoa(binary).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')
}

/** Only the one spelling that `toBase64Url` writes. `atob` would also take padding, spaces and stray last bits. */
export function fromBase64Url(text: string): Uint8Array<ArrayBuffer> | undefined {
  const lastLetter = [/^/, /(?!)/, /[AQgw]/, /[AEIMQUYcgkosw048]/][text.length % 4]!
  if (/[^\w-]/.test(text) || !lastLetter.test(text.slice(-1))) return undefined
  const binary = atob(text.replaceAll('-', '+').replaceAll('_', '/'))
  const bytes = new Uint8Array(binary.length)
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at)
  return bytes
}
