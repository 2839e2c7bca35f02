// Loads the binary at run time. A bundler cannot bundle it (a literal `require` of it fails a Turbopack build), so
// Node's own modules are reached through `getBuiltinModule`, which bundlers leave alone.
import { GatehouseError } from '../errors'
import { forTheLogOnly } from '../report'
import { findBinary, PACKAGE } from './load-find'
import { currentPlatform, PLATFORMS } from './load-platform'
import { VERSION } from './version'

export { mentionBinaries } from './load-trace'

let addon: unknown

/** Loads the native addon on first use. Node caches it by path, so every bundle of an app gets the same one. */
export function loadAddon(): unknown {
  return (addon ??= load())
}

function load(): unknown {
  if (typeof process === 'undefined' || typeof process.getBuiltinModule !== 'function') {
    throw misconfigured(
      `${PACKAGE} is a native addon, which this runtime cannot load. Run it on Node.js 20.17, 22.3 or later.`,
    )
  }
  const platform = currentPlatform()
  const file = findBinary(platform)
  if (!file) throw misconfigured(explainMissing(platform))
  const loaded = open(file)
  // The calls between the two change from one version to the next. 0.1.0 has no stamp.
  const version = loaded.stamp?.().match(/\((.*)\)/)?.[1] ?? '0.1.0'
  if (version === VERSION) return loaded
  throw misconfigured(
    `${PACKAGE} ${VERSION} found the binary of ${version}, at ${file}. Remove any dependency or override that names ` +
      `${PACKAGE}-${platform}, delete node_modules, and install and build again. In a checkout, run \`npm run build\`.`,
  )
}

function open(file: string): { stamp?(): string } {
  try {
    if (isCutShort(file)) throw new Error('the file is cut short')
    return process.getBuiltinModule('node:module').createRequire(file)(file)
  } catch (cause) {
    const reason = (cause as Error).message.replace(/[.\s]+$/, '')
    throw misconfigured(`${PACKAGE} could not load ${file}: ${reason}. ${remedyFor(cause as Error)}`, cause)
  }
}

/** Linux would map such a file, and end the process at the first missing page. An ELF file ends in its section table. */
function isCutShort(file: string): boolean {
  const { closeSync, fstatSync, openSync, readSync } = process.getBuiltinModule('node:fs')
  const [descriptor, header] = [openSync(file, 'r'), Buffer.alloc(64)]
  try {
    readSync(descriptor, header, 0, header.length, 0)
    if (header.toString('latin1', 0, 6) !== '\x7fELF\x02\x01') return false
    const [tableStart, entrySize, entries] = [header.readUInt32LE(40), header.readUInt16LE(58), header.readUInt16LE(60)]
    return fstatSync(descriptor).size < tableStart + entrySize * entries
  } finally {
    closeSync(descriptor)
  }
}

function remedyFor({ name, code, message }: Error & { code?: string }): string {
  if (code === 'ERR_DLOPEN_DISABLED') return 'Start Node.js with --allow-addons, and without --no-addons.'
  if (name === 'NotCapable') return 'Deno needs that permission to load an addon.'
  if (message.includes('GLIBC_'))
    return 'The prebuilt binary needs glibc 2.28; one built from source may need a newer one.'
  return 'The file is damaged or was built for another system. Install again where the app runs, after deleting node_modules.'
}

/** Says why `findBinary` found nothing, and what to do. */
export function explainMissing(platform: string): string {
  const missing = `${PACKAGE} cannot find its binary for ${platform}`
  const others = PLATFORMS.filter((other) => other !== platform && findBinary(other))
  if (platform === 'windows-arm64') {
    return `${missing}, and none is prebuilt. Use Node.js for x64, which Windows 11 runs on ARM, and install again.`
  }
  if (!PLATFORMS.includes(platform)) {
    return (
      `${missing}, and none is prebuilt. In a clone of its repository, with Rust on the PATH, run \`npm run build\` ` +
      'and `npm pack`, and install that tarball.'
    )
  }
  if (others.length > 0) {
    return (
      `${missing}, only for ${others.join(' and ')}: the app was installed on another system or C library than it ` +
      'runs on. Install and build it where it runs; in Docker, use one base image for every stage.'
    )
  }
  return (
    `${missing}. In standalone output or a serverless function, the build left it out: wrap the Next config in ` +
    `\`withGatehouse\` from '${PACKAGE}/config' and build again. Otherwise install again with optional dependencies ` +
    `allowed (the binary is in ${PACKAGE}-${platform}, which the lock file must name), or in a checkout run ` +
    '`npm run build`.'
  )
}

function misconfigured(message: string, cause?: unknown): GatehouseError {
  return forTheLogOnly(new GatehouseError('misconfigured', message, cause ? { cause } : {}))
}
