// Puts the synchronous AES-GCM and HKDF of `next-gatehouse/edge` into dist/.
import { bundleLibrary } from './bundle-library.mjs'

const ENTRY = `export { gcm } from '@noble/ciphers/aes.js'
export { concatBytes, equalBytes } from '@noble/ciphers/utils.js'
export { expand, extract } from '@noble/hashes/hkdf.js'
export { sha256 } from '@noble/hashes/sha2.js'`

export const bundleCiphers = () =>
  bundleLibrary(ENTRY, 'dist/edge/vendor/noble.js', { platform: 'neutral', target: 'es2022' })
