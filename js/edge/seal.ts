// Format 1 of a sealed value, as src/cookie/seal.rs lays it out.
import type * as Aes from '@noble/ciphers/aes.js' with { 'resolution-mode': 'import' }
import type * as Utils from '@noble/ciphers/utils.js' with { 'resolution-mode': 'import' }
import type * as Hkdf from '@noble/hashes/hkdf.js' with { 'resolution-mode': 'import' }
import type * as Sha2 from '@noble/hashes/sha2.js' with { 'resolution-mode': 'import' }
import { logUnlimited } from '../report'
import type { Setting } from './setting'
import { bytesOf, fromBase64Url, toBase64Url } from './text'

/** The part of the libraries that scripts/lib/bundle-ciphers.mjs puts into dist/. */
type Ciphers = Pick<typeof Aes, 'gcm'> &
  Pick<typeof Utils, 'concatBytes' | 'equalBytes'> &
  Pick<typeof Hkdf, 'expand' | 'extract'> &
  Pick<typeof Sha2, 'sha256'>

const { concatBytes, equalBytes, expand, extract, gcm, sha256 }: Ciphers = require('./vendor/noble.js')

type Bytes = Uint8Array<ArrayBuffer>
type Space = 'session' | 'value'

/** An authentic value, which may have expired. An `expiresAt` of 0 is never. */
export interface Opened {
  plaintext: Uint8Array
  expiresAt: number
}

interface Root {
  id: Uint8Array
  key: Uint8Array
}

/** What AES-GCM needs for one value. */
interface Inputs {
  key: Bytes
  iv: Bytes
  additionalData: Bytes
}

const VERSION = 1
const AT = { id: 1, expiry: 5, salt: 13, nonce: 29, body: 41 }
const TAG_BYTES = 16
const SHORTEST_SECRET = 32
/** An edge function gets its variables apart from the server's, so the two can differ. */
const OTHER_SECRET =
  'A session cookie was sealed with a secret that the Edge entry does not have. If logins lead back to the login ' +
  "page, give it the server's `secret`."

export const hasExpired = ({ expiresAt }: Opened): boolean => expiresAt !== 0 && expiresAt <= Date.now()

/**
 * The keys of `secret`. The first seals and signs, and all open. Sessions go through WebCrypto, whose AES is the
 * runtime's own and takes constant time. It has no synchronous form, which the app's own values need.
 */
export class Keyring {
  private readonly roots: Root[] = []
  private hasMetOtherSecret = false

  /** An unset entry after the first is skipped, so that a list can name an old secret that may be gone. */
  constructor(setting: Setting) {
    for (const item of setting.items()) {
      const secret = this.roots.length ? item.text() : item.required()
      if (secret === undefined) continue
      if ([...secret].length < SHORTEST_SECRET) {
        throw item.invalid('must have at least 32 characters. `npx gatehouse secret` prints a good one')
      }
      const key = extract(sha256, bytesOf(secret), bytesOf('next-gatehouse/1'))
      this.roots.push({ key, id: expand(sha256, key, bytesOf('key id'), 4) })
    }
    if (!this.roots.length) throw setting.missing()
  }

  sealValue(purpose: string, { plaintext, expiresAt }: Opened): string {
    const header = this.newHeader(expiresAt)
    const { key, iv, additionalData } = inputsOf(this.roots[0]!, 'value', purpose, header)
    return toBase64Url(concatBytes(header, gcm(key, iv, additionalData).encrypt(plaintext)))
  }

  openValue(purpose: string, sealed: string): Opened | undefined {
    for (const { key, iv, additionalData, body, expiresAt } of this.attempts('value', purpose, sealed)) {
      try {
        return { plaintext: gcm(key, iv, additionalData).decrypt(body), expiresAt }
      } catch {
        // It is not this key's.
      }
    }
    return undefined
  }

  async sealSession(cookieName: string, { plaintext, expiresAt }: Opened): Promise<string> {
    const header = this.newHeader(expiresAt)
    const inputs = inputsOf(this.roots[0]!, 'session', cookieName, header)
    return toBase64Url(concatBytes(header, await natively('encrypt', inputs, plaintext as Bytes)))
  }

  async openSession(cookieName: string, sealed: string): Promise<Opened | undefined> {
    for (const attempt of this.attempts('session', cookieName, sealed)) {
      try {
        return { plaintext: await natively('decrypt', attempt, attempt.body), expiresAt: attempt.expiresAt }
      } catch (error) {
        // Any other fault is the runtime's, and must not look like a visitor who is signed out.
        if ((error as Error).name !== 'OperationError') throw error
      }
    }
    return undefined
  }

  sign(label: string, message: string): string {
    return toBase64Url(derive(this.roots[0]!, label, bytesOf(message)))
  }

  verify(label: string, message: string, signature: string): boolean {
    const given = fromBase64Url(signature)
    return this.roots.some((root) => given && equalBytes(derive(root, label, bytesOf(message)), given))
  }

  private newHeader(expiresAt: number): Bytes {
    const header = crypto.getRandomValues(new Uint8Array(AT.body))
    header.set([VERSION, ...this.roots[0]!.id])
    new DataView(header.buffer).setBigUint64(AT.expiry, BigInt(expiresAt))
    return header
  }

  /** One for each secret that has the value's key id. */
  private attempts(space: Space, purpose: string, sealed: string): (Inputs & { body: Bytes; expiresAt: number })[] {
    const bytes = fromBase64Url(sealed)
    if (!bytes || bytes.length < AT.body + TAG_BYTES || bytes[0] !== VERSION) return []
    const header = bytes.subarray(0, AT.body)
    const rest = { body: bytes.slice(AT.body), expiresAt: Number(new DataView(bytes.buffer).getBigUint64(AT.expiry)) }
    const roots = this.roots.filter(({ id }) => equalBytes(id, header.subarray(AT.id, AT.expiry)))
    if (space === 'session' && !roots.length && !this.hasMetOtherSecret) {
      this.hasMetOtherSecret = true
      logUnlimited('warn', OTHER_SECRET)
    }
    return roots.map((root) => Object.assign(inputsOf(root, space, purpose, header), rest))
  }
}

function derive(root: Root, label: string, context: Uint8Array): Bytes {
  return expand(sha256, root.key, concatBytes(bytesOf(`${label}\0`), context), 32) as Bytes
}

function inputsOf(root: Root, space: Space, purpose: string, header: Bytes): Inputs {
  return {
    key: derive(root, space, header.subarray(AT.salt, AT.nonce)),
    iv: header.slice(AT.nonce),
    additionalData: concatBytes(header, bytesOf(purpose)) as Bytes,
  }
}

async function natively(way: 'encrypt' | 'decrypt', { key, iv, additionalData }: Inputs, data: Bytes): Promise<Bytes> {
  const imported = await crypto.subtle.importKey('raw', key, 'AES-GCM', false, [way])
  return new Uint8Array(await crypto.subtle[way]({ name: 'AES-GCM', iv, additionalData }, imported, data))
}
