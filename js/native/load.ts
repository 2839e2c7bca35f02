// Finds the binary at run time. A bundler cannot bundle it (a literal `require` of it fails a Turbopack build), so
// Node's own modules are reached through `getBuiltinModule`, which bundlers leave alone.
import { GatehouseError } from '../errors'
import { currentPlatform, PLATFORMS } from './load-platform'
import { VERSION } from './version'

export { mentionBinaries } from './load-trace'

const PACKAGE = 'next-gatehouse'
/** What Turbopack puts in `__dirname` in place of the project's root. */
const TURBOPACK_ROOT = /^[/\\]ROOT[/\\]/
/** Where pnpm, and Bun's isolated linker, keep the packages that they link. */
const STORES = ['.pnpm', '.bun']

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
    return process.getBuiltinModule('node:module').createRequire(file)(file)
  } catch (cause) {
    throw misconfigured(
      `${PACKAGE} could not load ${file}: ${(cause as Error).message}. The file is damaged or was built for another ` +
        'system or C library (the prebuilt Linux binary needs glibc 2.28). Install again on the system that runs the app.',
      cause,
    )
  }
}

/** The binary in the package itself, else the one in its platform package. */
export function findBinary(platform: string): string | undefined {
  const { existsSync, realpathSync } = process.getBuiltinModule('node:fs')
  const { dirname, join } = process.getBuiltinModule('node:path')
  const name = `gatehouse.${platform}.node`
  const running = runningFile()
  const above = [...new Set([...(running ? ancestors(dirname(running)) : []), ...ancestors(process.cwd())])]
  // `withGatehouse` has the bundler write in where the binary was, relative to the app.
  const told = process.env.GATEHOUSE_BINARY
  const traced = told?.endsWith(name) && above.map((dir) => join(dir, told)).find((file) => existsSync(file))
  if (traced) return traced

  for (const root of packageRoots(above)) {
    // pnpm links the package, and keeps its dependencies beside the link's target.
    const real = existsSync(root) ? realpathSync(root) : root
    const folders = [real, ...ancestors(real).flatMap((dir) => packagesIn(dir, `${PACKAGE}-${platform}`))]
    const found = folders.map((folder) => join(folder, name)).find((file) => existsSync(file))
    if (found) return found
  }
  return process.versions.pnp ? findThroughYarn(platform) : undefined
}

/** Under Plug'n'Play there is no node_modules: only `require` knows where a package is, and only for its dependent. */
function findThroughYarn(platform: string): string | undefined {
  const { createRequire } = process.getBuiltinModule('node:module')
  try {
    const from = runningFile() ?? process.getBuiltinModule('node:path').join(process.cwd(), 'package.json')
    return createRequire(createRequire(from).resolve(`${PACKAGE}/package.json`)).resolve(`${PACKAGE}-${platform}`)
  } catch {
    return undefined
  }
}

/** Where this package may be, likeliest first. In a bundle, `__dirname` is the bundle's folder or a made-up one. */
function packageRoots(above: string[]): string[] {
  const { join } = process.getBuiltinModule('node:path')
  const here = typeof __dirname === 'string' ? __dirname : ''
  // A store's own node_modules links a package that only another package depends on.
  const folders = ['node_modules', ...STORES.map((store) => `node_modules/${store}/node_modules`)]
  const installed = folders.flatMap((modules) => above.map((dir) => join(dir, modules, PACKAGE)))
  if (!/[/\\]dist[/\\]native$/.test(here)) return installed
  const root = join(here, '..', '..')
  if (!TURBOPACK_ROOT.test(here)) return [root, ...installed]
  return [...above.map((dir) => join(dir, root.replace(TURBOPACK_ROOT, ''))), ...installed]
}

/** Where a folder would keep a package. Turbopack's tracing copies from a store without the link to it. */
function packagesIn(dir: string, name: string): string[] {
  const { existsSync, readdirSync } = process.getBuiltinModule('node:fs')
  const { basename, join } = process.getBuiltinModule('node:path')
  const isStore = STORES.includes(basename(dir)) && existsSync(dir)
  const versions = isStore ? readdirSync(dir).filter((entry) => entry.startsWith(`${name}@`)) : []
  // Of two versions, either might be the wrong one.
  return ['.', ...(versions.length === 1 ? versions : [])].map((entry) => join(dir, entry, 'node_modules', name))
}

/** The file that holds this code, bundled or not. `next start some/app` leaves no other trace of where the app is. */
function runningFile(): string | undefined {
  const original = Error.prepareStackTrace
  try {
    Error.prepareStackTrace = (_error, sites) => sites[0]?.getFileName()
    const file: unknown = new Error('Where is this code?').stack
    return typeof file === 'string' && process.getBuiltinModule('node:path').isAbsolute(file) ? file : undefined
  } finally {
    Error.prepareStackTrace = original
  }
}

function ancestors(dir: string): string[] {
  const parent = process.getBuiltinModule('node:path').dirname(dir)
  return parent === dir ? [dir] : [dir, ...ancestors(parent)]
}

/** Says why `findBinary` found nothing, and what to do. */
export function explainMissing(platform: string): string {
  const missing = `${PACKAGE} cannot find its binary for ${platform}`
  const others = PLATFORMS.filter((other) => other !== platform && findBinary(other))
  if (platform === 'win32-arm64-msvc') {
    return `${missing}, and none is prebuilt. Use Node.js for x64, which Windows 11 runs on ARM, and install again.`
  }
  if (!PLATFORMS.includes(platform)) {
    return `${missing}, and none is prebuilt. Install the package from its git repository, with Rust on the PATH.`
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
  return new GatehouseError('misconfigured', message, cause ? { cause } : {})
}
