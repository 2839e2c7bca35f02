// From a fresh clone to an importable package. Each step is quick when its work is already done.
import fs from 'node:fs'
import path from 'node:path'
import { bundleCiphers } from './bundle-ciphers.mjs'
import { bundlePrompts } from './bundle-prompts.mjs'
import { writeCrateLicences } from './crate-licences.mjs'
import { MINUTE, ROOT, run, runPersistently, step, succeeds, together } from './run.mjs'
import { ensureSystemPackages } from './system.mjs'

const inRoot = (...parts) => path.join(ROOT, ...parts)

export const readJson = (...parts) => JSON.parse(fs.readFileSync(path.resolve(ROOT, ...parts), 'utf8'))

/** Installs node_modules, and builds dist/ and the release binary. */
export function build() {
  const javaScript = step('npm packages', installNodeModules).then(() => step('tsc', buildJavaScript))
  const addon = step('cargo build --release (minutes, the first time)', () => buildAddon(javaScript))
  return together(javaScript, addon)
}

export function isBuilt() {
  return fs.existsSync(inRoot('dist', 'index.js')) && fs.readdirSync(ROOT).some((name) => name.endsWith('.node'))
}

/** Runs `npm ci`, unless every direct dependency is there in its locked version. */
export async function installNodeModules() {
  const { packages } = readJson('package-lock.json')
  const isCurrent = (dir) =>
    fs.existsSync(inRoot(dir, 'package.json')) && readJson(dir, 'package.json').version === packages[dir].version
  const direct = Object.keys(packages[''].devDependencies).map((name) => `node_modules/${name}`)
  // npm and pnpm write these last, so an interrupted install has neither.
  const isComplete = ['.package-lock.json', '.modules.yaml'].some((name) => fs.existsSync(inRoot('node_modules', name)))
  if (isComplete && direct.every(isCurrent)) return
  // No dependency needs its install script, and our own `postprepare` would start this build a second time.
  await runPersistently('npm', ['ci', '--ignore-scripts', '--include=dev', '--no-audit', '--no-fund'], {
    deadline: 5 * MINUTE,
  })
}

/** Compiles js/ into dist/, and drops what a removed source file left there. */
export async function buildJavaScript() {
  await run('tsc')
  for (const file of fs.readdirSync(inRoot('dist'), { recursive: true })) {
    const stem = file.match(/^(.*)\.(js|d\.ts)$/)?.[1]
    if (stem && !['ts', 'tsx'].some((end) => fs.existsSync(inRoot('js', `${stem}.${end}`))))
      fs.rmSync(inRoot('dist', file))
  }
  await Promise.all([bundlePrompts(), bundleCiphers()])
  fs.chmodSync(inRoot(readJson('package.json').bin.gatehouse), 0o755)
}

/** Builds the release binary and puts it in the root. The loader names it, so that waits for `javaScript`. */
export async function buildAddon(javaScript) {
  const library = await cargoLibrary('build')
  await Promise.allSettled([javaScript])
  const { currentPlatform } = await import('../../dist/native/load-platform.js')
  replaceFile(library, inRoot(`gatehouse.${currentPlatform()}.node`))
}

/** Runs `cargo build`, or a subcommand like it, for release. Returns the path of the library, and writes its licences. */
export async function cargoLibrary(subcommand, args = [], env = {}) {
  if (!(await succeeds('cargo', ['--version']))) {
    throw new Error('Building from source needs Rust, and `cargo` is not on the PATH. Get it from https://rustup.rs.')
  }
  await ensureSystemPackages('build-essential')
  const options = ['--release', '--locked', '--lib', '--message-format=json-render-diagnostics', ...args]
  const { stdout } = await run('cargo', [subcommand, ...options], { env }).catch((error) => {
    throw new Error(error.stderr ?? error.message, { cause: error })
  })
  const messages = stdout
    .split('\n')
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line))
  await writeCrateLicences()
  const ours = messages.findLast(
    ({ reason, target }) => reason === 'compiler-artifact' && target.kind.includes('cdylib'),
  )
  return ours.filenames.find((file) => /\.(so|dylib|dll)$/.test(file))
}

/** Writing in place would crash a running process that has the old binary mapped. */
export function replaceFile(source, target) {
  fs.copyFileSync(source, `${target}.new`)
  fs.renameSync(`${target}.new`, target)
}

/** Packs the package in `dir`, as it is built, into the folder `destination`. Returns the tarball's path. */
export async function pack(destination, dir = ROOT) {
  const options = ['--ignore-scripts', '--foreground-scripts=false', '--json', '--pack-destination', destination]
  const { stdout } = await runPersistently('npm', ['pack', ...options], { cwd: dir })
  // npm 11 prints a list, and npm 12 an object by name.
  return path.join(destination, Object.values(JSON.parse(stdout))[0].filename)
}
