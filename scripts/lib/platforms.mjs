// The platforms that a release has a binary for, and the oldest systems that those binaries load on.
import path from 'node:path'
import { ROOT } from './run.mjs'

/** The oldest glibc that Node 20 runs on, and older than Vercel's and Lambda's. */
export const GLIBC = '2.28'

/** The oldest macOS that has arm64, and that Node 22 runs on. */
export const MACOS = '11.0'

/** Rust's name for each platform in npm/. */
export const TARGETS = {
  'darwin-arm64': 'aarch64-apple-darwin',
  'darwin-x64': 'x86_64-apple-darwin',
  'linux-arm64-gnu': 'aarch64-unknown-linux-gnu',
  'linux-arm64-musl': 'aarch64-unknown-linux-musl',
  'linux-x64-gnu': 'x86_64-unknown-linux-gnu',
  'linux-x64-musl': 'x86_64-unknown-linux-musl',
  'windows-x64': 'x86_64-pc-windows-msvc',
}

export const binaryName = (platform) => `gatehouse.${platform}.node`

/** Where `npm run build:release` leaves the binaries. */
export const RELEASE_DIR = path.join(ROOT, '.work', 'release')

export const releaseBinary = (platform) => path.join(RELEASE_DIR, binaryName(platform))

/** Returns `names`, or all platforms if there are none. */
export function choosePlatforms(given) {
  // 0.1.0's name for it.
  const names = given.map((name) => (name === 'win32-x64-msvc' ? 'windows-x64' : name))
  const known = Object.keys(TARGETS)
  const unknown = names.find((name) => !known.includes(name))
  if (unknown !== undefined) throw new Error(`There is no platform "${unknown}". They are: ${known.join(', ')}.`)
  return names.length > 0 ? names : known
}
