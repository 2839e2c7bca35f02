// Sends a release's tarballs to the registry that npm is set up for. It needs no node_modules, so that no dependency
// runs in the job that may publish.
import { spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { readJson } from './build.mjs'
import { TARGETS } from './platforms.mjs'
import { MINUTE, run, step } from './run.mjs'
import { compareVersions } from './version.mjs'

/** The first npm that can trade a workflow's identity for a token. An older one only reports a missing login. */
const OLDEST_NPM = '11.5.1'

/**
 * Publishes what the registry lacks, so a second run finishes what the first began. npm scans a version for minutes
 * before it serves it, and an installer skips a missing optional dependency, also in the lock file that it writes. So
 * the main package is sent only once every platform package can be installed. Each wait lasts `patience` ms at most.
 */
export async function publishRelease(folder, { patience = 30 * MINUTE } = {}) {
  const { name, version } = readJson('package.json')
  const platforms = Object.keys(TARGETS).map((platform) => tarballOf(folder, `${name}-${platform}`, version))
  const main = tarballOf(folder, name, version)
  const registry = await chooseRegistry(folder)

  const missing = await missingFrom(registry, [...platforms, main])
  const tag = await chooseTag(registry, name, version)
  for (const group of [platforms, [main]]) {
    const due = group.filter((tarball) => missing.includes(tarball))
    for (const tarball of due) await step(`publish ${tarball.id}`, () => send(registry, tarball, tag))
    if (due.length > 0) await step('wait for the registry to serve that', () => waitFor(registry, due, patience))
  }
  console.error(`${main.id} and its ${platforms.length} platform packages are published.`)
}

function tarballOf(folder, name, version) {
  const file = path.join(folder, `${name}-${version}.tgz`)
  if (!fs.existsSync(file)) throw new Error(`${file} is missing. \`release.mjs pack\` makes a whole release.`)
  const integrity = `sha512-${createHash('sha512').update(fs.readFileSync(file)).digest('base64')}`
  return { id: `${name}@${version}`, file, integrity }
}

/** As a flag, the registry outranks a tarball's `publishConfig`: the one that is asked is the one that is sent to. */
async function chooseRegistry(cwd) {
  const npm = async (...args) => (await run('npm', args, { cwd })).stdout.trim()
  const version = await npm('--version')
  if (compareVersions(version, OLDEST_NPM) < 0)
    throw new Error(`Publishing needs npm ${OLDEST_NPM} or later, and this is ${version}. Use Node 24, which has it.`)
  return { cwd, flag: `--registry=${await npm('config', 'get', 'registry')}` }
}

async function missingFrom(registry, tarballs) {
  const missing = []
  for (const tarball of tarballs) {
    const served = await view(registry, tarball.id, 'dist.integrity')
    if (!served) missing.push(tarball)
    else if (served !== tarball.integrity) {
      throw new Error(
        `The registry has ${tarball.id} with other contents, and a version cannot be replaced. Publish the ` +
          "first run's tarballs (in the workflow, re-run only the failed job), or release a new version.",
      )
    }
  }
  return missing
}

/** A patch to an older line must not take `latest` or `next` from a newer one. */
async function chooseTag(registry, name, version) {
  const usual = version.includes('-') ? 'next' : 'latest'
  const lineOf = (each) => each.split('.', 2).join('.')
  const holder = await view(registry, name, `dist-tags.${usual}`)
  return holder && compareVersions(lineOf(holder), lineOf(version)) > 0 ? `${usual}-${lineOf(version)}` : usual
}

/** Nothing, if the registry does not serve `spec`. */
async function view({ cwd, flag }, spec, field) {
  try {
    return (await run('npm', ['view', spec, field, '--prefer-online', flag], { cwd })).stdout.trim()
  } catch (error) {
    if (/\bcode E404\b/.test(error.stderr)) return undefined
    throw error
  }
}

async function send({ cwd, flag }, { id, file }, tag) {
  const args = ['publish', file, '--access=public', flag, `--tag=${tag}`]
  // npm asks for a second factor only if it has the terminal.
  const child = spawn('npm', args, { cwd, stdio: ['inherit', 'inherit', 'pipe'] })
  let log = ''
  child.stderr.setEncoding('utf8').on('data', (text) => {
    log += text
    process.stderr.write(text)
  })
  const [code] = await once(child, 'close')
  // An earlier run's version may still be in the scan. The wait that follows compares its contents.
  if (code === 0 || /\bcode E409\b|cannot publish over/i.test(log)) return
  if (/spam detection|too similar/i.test(log))
    throw new Error(`npm refuses the name of ${id}. Ask its support to allow it, and then run this again.`)
  const advice = /\bcode (ENEEDAUTH|EOTP|E40[134])\b/.test(log)
    ? 'A workflow can publish only a package that exists and trusts it: see "Releasing" in docs/development.md. '
    : ''
  throw new Error(`npm did not publish ${id}. ${advice}Run this again to publish the rest.`)
}

async function waitFor(registry, tarballs, patience) {
  const deadline = Date.now() + patience
  let missing = tarballs
  for (let pause = 1000; ; pause = Math.min(pause * 2, 30_000)) {
    missing = await missingFrom(registry, missing)
    if (missing.length === 0) return
    if (Date.now() > deadline) {
      const names = missing.map(({ id }) => id).join(', ')
      throw new Error(`The registry took ${names}, but does not serve it yet. Run this again when it does.`)
    }
    await sleep(pause)
  }
}
