// `npm test` installs, builds and runs every check. `npm test -- lint node` runs the named steps alone.
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { build, buildAddon, buildJavaScript, installNodeModules, pack } from './lib/build.mjs'
import { releaseBinary, TARGETS } from './lib/platforms.mjs'
import { main, MINUTE, ROOT, run, runPersistently, secondsSince, step, succeeds, together } from './lib/run.mjs'
import { ensureSystemPackages } from './lib/system.mjs'
import { isOfThisVersion } from './lib/version.mjs'

const node = (args, options) => run(process.execPath, args, options)

/** Node 20 takes no pattern, so the files are listed for it. */
function runTestFiles(pattern, { concurrency, timeout, flags = [] }) {
  const all = fs.readdirSync(path.join(ROOT, '__test__'), { recursive: true })
  const files = all.filter((file) => pattern.test(file)).map((file) => path.join('__test__', file))
  if (files.length === 0) throw new Error(`No file in __test__ matches ${pattern}.`)
  const options = ['--test-reporter=spec', `--test-concurrency=${concurrency}`, `--test-timeout=${timeout}`]
  return node([...flags, '--test', ...options, ...files], { live: true })
}

async function cargoTool(tool, component, args) {
  if (!(await succeeds('cargo', [tool, '--version'])) && !(await succeeds('rustup', ['component', 'add', component]))) {
    throw new Error(`\`cargo ${tool}\` is missing. Get it with \`rustup component add ${component}\`.`)
  }
  await run('cargo', [tool, ...args])
}

async function checkPackage() {
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'gatehouse-pack-'))
  try {
    const tarball = await pack(scratch)
    await together(run('publint', ['run', tarball, '--strict']), run('attw', [tarball, '--no-definitely-typed']))
  } finally {
    fs.rmSync(scratch, { recursive: true })
  }
}

const STEPS = {
  system: () => ensureSystemPackages('chromium', 'nginx', 'openssl', 'python3-venv', 'redis-server'),
  // The launcher makes its environment on first use. Given an empty program, that is all it does.
  python: () => runPersistently('python3', ['__test__/backends/real/launch.py', os.devNull], { deadline: 5 * MINUTE }),
  modules: installNodeModules,
  tsc: buildJavaScript,
  addon: buildAddon,
  async rustfmt() {
    for (const crate of ['.', 'fuzz'])
      await cargoTool('fmt', 'rustfmt', ['--manifest-path', path.join(ROOT, crate, 'Cargo.toml'), '--check'])
  },
  async clippy() {
    // `--all-targets` leaves out the tests that plain `cargo test` does.
    for (const targets of ['--all-targets', '--test=*'])
      await cargoTool('clippy', 'clippy', ['--locked', targets, '--', '-D', 'warnings'])
  },
  'cargo-test': () => run('cargo', ['test', '--locked', '--quiet', '--lib', '--test', '*'], { live: true }),
  lint: () => run('oxlint', ['--deny-warnings', '--report-unused-disable-directives']),
  prettier: () => run('prettier', ['--check', '.']),
  layers: () => node(['scripts/check-layers.mjs']),
  declarations: () => node(['scripts/declarations.mjs', '--check']),
  'type-tests': () => run('tsc', ['-p', '__test__/types']),
  docs: () => node(['scripts/check-docs.mjs']),
  package: checkPackage,
  licences: () => node(['scripts/audit.mjs', '--licences']),
  // Many tests wait for timers, so one file more than there are cores.
  node: () =>
    runTestFiles(/\.test\.mjs$/, { concurrency: Math.min(os.availableParallelism() + 1, 8), timeout: 15 * MINUTE }),
}

/** Too long for every change. */
const LONG_STEPS = {
  async 'first-run'() {
    await together(build(), ensureSystemPackages('chromium', 'firefox-esr', 'git', 'python3-venv'))
    await runTestFiles(/\.first-run\.mjs$/, { concurrency: 1, timeout: 60 * MINUTE })
  },
  async install() {
    await together(build(), ensureSystemPackages('binutils', 'git', 'python3-venv'))
    await runTestFiles(/^install\/.*\.(test|matrix)\.mjs$/, { concurrency: 1, timeout: 60 * MINUTE })
  },
  async edge() {
    await build()
    await runTestFiles(/^edge\/.*\.(test|hosts)\.mjs$/, { concurrency: 1, timeout: 30 * MINUTE })
  },
  async real() {
    const php = ['php-cli', 'php-laravel-framework', 'php-sqlite3']
    const ruby = ['puma', 'ruby-activerecord', 'ruby-devise', 'ruby-railties', 'ruby-sqlite3']
    await together(build(), ensureSystemPackages('postgresql', ...php, ...ruby))
    await runTestFiles(/\.real\.mjs$/, { concurrency: 1, timeout: 60 * MINUTE })
  },
  async providers() {
    const ruby = ['ruby-activerecord', 'ruby-doorkeeper-openid-connect', 'ruby-sqlite3', 'ruby-webrick']
    await together(build(), ensureSystemPackages('chromium', 'python3-venv', ...ruby))
    await runTestFiles(/\.providers\.mjs$/, { concurrency: 1, timeout: 20 * MINUTE })
  },
  async infra() {
    await together(build(), ensureSystemPackages('gunicorn', 'nginx', 'openssl', 'redis-server', 'tinyproxy'))
    await runTestFiles(/\.infra\.mjs$/, { concurrency: 1, timeout: 15 * MINUTE })
  },
  async chaos() {
    await together(build(), ensureSystemPackages('nginx', 'redis-server'))
    await runTestFiles(/\.chaos\.mjs$/, { concurrency: 1, timeout: 30 * MINUTE })
  },
  async release() {
    await ensureSystemPackages('git', 'python3-venv')
    const missing = Object.keys(TARGETS).filter((platform) => !isOfThisVersion(releaseBinary(platform)))
    if (missing.length > 0) await node(['scripts/build-release.mjs', ...missing], { live: true })
    await node(['scripts/release.mjs', 'pack', '.work/tarballs'], { live: true })
    await runTestFiles(/\.release\.mjs$/, { concurrency: 1, timeout: 60 * MINUTE })
  },
  async soak() {
    await together(build(), STEPS.system())
    await runTestFiles(/\.soak\.mjs$/, { concurrency: 1, timeout: 60 * MINUTE, flags: ['--expose-gc'] })
  },
}

const failures = []

/** Runs a step, and resolves to whether it passed. */
async function attempt(name, ...args) {
  try {
    await step(name, () => (STEPS[name] ?? LONG_STEPS[name])(...args))
    return true
  } catch (error) {
    console.error(`\n${error.message}\n`)
    failures.push(name)
    return false
  }
}

async function attemptEach(...names) {
  for (const name of names) await attempt(name)
}

/** Downloads and the light checks go on while Rust compiles. A step is left out only when one it needs has failed. */
async function everything() {
  const services = attempt('system').then((passed) => passed && attempt('python'))
  const javaScript = attempt('modules').then((passed) => passed && attempt('tsc'))
  const addon = attempt('addon', javaScript)
  await Promise.all([
    javaScript.then(
      (passed) => passed && attemptEach('lint', 'prettier', 'layers', 'declarations', 'type-tests', 'docs'),
    ),
    addon.then((passed) => passed && attemptEach('rustfmt', 'licences', 'clippy', 'cargo-test')),
    services,
  ])
  if ((await services) && (await javaScript) && (await addon)) await attemptEach('package', 'node')
}

await main(async () => {
  const started = performance.now()
  const names = process.argv.slice(2)
  const known = Object.keys({ ...STEPS, ...LONG_STEPS })
  const unknown = names.find((name) => !known.includes(name))
  if (unknown) throw new Error(`There is no step "${unknown}". The steps are: ${known.join(', ')}.`)

  await (names.length > 0 ? attemptEach(...names) : everything())
  if (failures.length > 0) throw new Error(`Failed after ${secondsSince(started)} s: ${failures.join(', ')}.`)
  console.error(`\nAll steps passed in ${secondsSince(started)} s.`)
})
