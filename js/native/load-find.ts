// Where the binary is, in each layout that package managers and bundlers leave.
export const PACKAGE = 'next-gatehouse'
/** What Turbopack puts in `__dirname` in place of the project's root. */
const TURBOPACK_ROOT = /^[/\\]ROOT[/\\]/
/** Where pnpm, Deno and Bun's isolated linker keep the packages that they link. */
const STORES = ['.pnpm', '.deno', '.bun']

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
  return process.versions.pnp || process.versions.deno ? resolveBinary(platform) : undefined
}

/** Plug'n'Play and Deno's cache have no node_modules: only `require` knows where a package is, and only for its dependent. */
function resolveBinary(platform: string): string | undefined {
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
