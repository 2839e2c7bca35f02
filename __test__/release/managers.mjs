// How each package manager is told the same things.
import path from 'node:path'
import { readJson } from '../../scripts/lib/build.mjs'
import { scratch } from '../install/project.mjs'
import { writeTree } from '../support/next-app.mjs'
import { newMachine } from './machine.mjs'
import { program } from './tools.mjs'

const asFlags = ({ os, cpu, libc }) => ({ args: [`--os=${os}`, `--cpu=${cpu}`, ...(libc ? [`--libc=${libc}`] : [])] })

const npm = { lock: 'package-lock.json', frozen: ['ci'], noOptional: ['--omit=optional'], on: asFlags }

const pnpm = {
  lock: 'pnpm-lock.yaml',
  frozen: ['install', '--frozen-lockfile'],
  noOptional: ['--no-optional'],
  on: asFlags,
}

const yarn1 = {
  lock: 'yarn.lock',
  frozen: ['install', '--frozen-lockfile'],
  noOptional: ['--ignore-optional'],
  ignoresLibc: true,
  settings: ({ url }) => ({ YARN_REGISTRY: url, YARN_DISABLE_SELF_UPDATE_CHECK: 'true' }),
  // It has no setting for this.
  on({ os, cpu }) {
    const dir = scratch()
    const values = JSON.stringify({ platform: { value: os }, arch: { value: cpu } })
    writeTree(dir, { 'pose.cjs': `Object.defineProperties(process, ${values})` })
    return { env: { NODE_OPTIONS: `--require ${path.join(dir, 'pose.cjs')}` } }
  },
}

const yarn4 = (linker) => ({
  program: 'Yarn 4',
  lock: 'yarn.lock',
  frozen: ['install', '--immutable'],
  settings: ({ url }) => ({
    YARN_NPM_REGISTRY_SERVER: url,
    YARN_UNSAFE_HTTP_WHITELIST: '127.0.0.1',
    YARN_ENABLE_TELEMETRY: 'false',
    YARN_NODE_LINKER: linker,
    // By default it refuses a version on the day that it is published.
    YARN_NPM_MINIMAL_AGE_GATE: '0',
  }),
  on({ os, cpu, libc }) {
    const supportedArchitectures = { os: [os], cpu: [cpu], libc: [libc ?? 'current'] }
    return { files: { '.yarnrc.yml': JSON.stringify({ supportedArchitectures }) } }
  },
})

const bun = {
  lock: 'bun.lock',
  frozen: ['install', '--frozen-lockfile'],
  noOptional: ['--omit=optional'],
  on: asFlags,
}

/** By default Deno refuses a version on the day that it is published. */
export const ANY_AGE = '--min-dep-age=0'

const deno = {
  add: ['install', ANY_AGE, 'npm:next-gatehouse'],
  lock: 'deno.lock',
  frozen: ['install', ANY_AGE, '--frozen-lockfile'],
  ignoresLibc: true,
  settings: ({ url }) => ({ NPM_CONFIG_REGISTRY: url, DENO_NO_UPDATE_CHECK: '1' }),
  on: ({ os, cpu }) => ({ args: [`--os=${os}`, `--arch=${cpu}`] }),
}

export const MANAGERS = {
  'npm 10': { ...npm, lockLacksLibc: true },
  'npm 12': npm,
  'pnpm 10': pnpm,
  'pnpm 12': pnpm,
  'Yarn 1': yarn1,
  'Yarn 4': yarn4('node-modules'),
  Bun: bun,
  Deno: deno,
}

export const PLUG_AND_PLAY = yarn4('pnp')

/**
 * Returns a function that writes `files` to a new project, runs the manager there, and returns the folder. With `on`,
 * the manager installs as it would on that platform.
 */
export async function managerAt(registry, name, manager = MANAGERS[name]) {
  const [machine, command] = [await newMachine(registry), await program(manager.program ?? name)]
  return async (args, { files, on, dir = scratch() } = {}) => {
    const { os, cpu, libc } = on ? readJson('npm', on, 'package.json') : {}
    const posed = on ? manager.on({ os: os[0], cpu: cpu[0], libc: libc?.[0] }) : {}
    writeTree(dir, { 'package.json': '{ "name": "app", "private": true }', ...files, ...posed.files })
    const env = { ...manager.settings?.(registry), ...posed.env }
    await machine(command, [...args, ...(posed.args ?? [])], { cwd: dir, env })
    return dir
  }
}
