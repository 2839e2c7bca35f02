// Starts the heavy backends, each as the server that scenario.mjs describes. An app gets PORT, SCRATCH and perhaps
// DATABASE_URL. It serves `POST /harness`, which obeys `{ tokenLife }` and `{ revoke }`, and answers with its routes.
import assert from 'node:assert/strict'
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { promisify } from 'node:util'
import { freePort, until } from '../../support/index.mjs'
import { backendNode, install, sourceOf } from './install.mjs'

const START_TIMEOUT = 600_000
const byEmail = { email: 'demo@example.com', password: 'demo-password' }

const output = async (...args) => (await promisify(execFile)(...args)).stdout.trim()

/** Runs a server in a scratch folder of its own, and resolves to the function that stops it once `isReady` passes. */
async function launch(command, args, { scratch, isReady, ...options }) {
  const child = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] })
  let log = ''
  for (const pipe of [child.stdout, child.stderr]) pipe.on('data', (text) => (log = (log + text).slice(-8000)))
  await once(child, 'spawn')
  const exited = once(child, 'exit')
  const interrupt = () => child.kill('SIGINT')
  process.once('exit', interrupt)

  async function stop() {
    process.off('exit', interrupt)
    interrupt()
    const timer = setTimeout(() => child.kill('SIGKILL'), 5000)
    await exited
    clearTimeout(timer)
    fs.rmSync(scratch, { recursive: true, force: true })
  }

  const hasEnded = () => child.exitCode !== null || child.signalCode !== null
  let failure
  const answers = async () => !(failure = await isReady().then(() => null, Object))
  await until(async () => hasEnded() || answers(), { timeout: START_TIMEOUT, every: 500 }).catch(() => {})
  if (!hasEnded() && !failure) return stop
  await stop()
  throw new Error(`${command} did not start:\n${log}`, { cause: failure })
}

const newScratch = () => fs.mkdtempSync(path.join(os.tmpdir(), 'gatehouse-backend-'))

async function startPostgres() {
  const [scratch, port] = [newScratch(), await freePort()]
  // Debian keeps the server's programs off the PATH.
  const debian = '/usr/lib/postgresql'
  const tool = (name) => (fs.existsSync(debian) ? path.join(debian, fs.readdirSync(debian).at(-1), 'bin', name) : name)
  const options = { cwd: scratch }
  // PostgreSQL refuses to run as root.
  if (process.getuid() === 0) {
    options.uid = Number(await output('id', ['-u', 'postgres']))
    fs.chownSync(scratch, options.uid, -1)
  }
  await output(tool('initdb'), ['-D', scratch, '-U', 'postgres', '-E', 'UTF8', '--auth=trust', '--no-sync'], options)
  const address = ['-h', '127.0.0.1', '-p', port]
  const isReady = () => output(tool('pg_isready'), address)
  const stop = await launch(tool('postgres'), ['-D', scratch, '-F', '-k', '', ...address], {
    ...options,
    scratch,
    isReady,
  })
  return { url: `postgres://postgres@127.0.0.1:${port}/postgres`, stop }
}

async function startApp({ command, cwd, env, account = byEmail, prefix = '', hasDatabase = false }) {
  const [scratch, port] = [newScratch(), await freePort()]
  const url = `http://127.0.0.1:${port}`

  async function order(what) {
    const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(what) }
    const response = await fetch(`${url}${prefix}/harness`, init)
    assert.ok(response.ok, await response.clone().text())
    return response.json()
  }

  const database = hasDatabase ? await startPostgres() : null
  const [program, ...args] = command(port)
  const stop = await launch(program, args, {
    cwd,
    env: { PATH: process.env.PATH, HOME: scratch, SCRATCH: scratch, PORT: port, DATABASE_URL: database?.url, ...env },
    scratch,
    isReady: () => order({}),
  }).catch(async (error) => {
    await database?.stop()
    throw error
  })

  return {
    url,
    account,
    setTokenLife: (tokenLife) => order({ tokenLife }),
    revoke: () => order({ revoke: true }),
    order,
    async routes() {
      const routes = (await order({})).filter((route) => /^(GET|POST|PUT|PATCH|DELETE) (?!.*\/harness)/.test(route))
      return [...new Set(routes.map((route) => route.replace(/:\w+(\(.*?\))?\??|\(\.\*\)|\*/g, '1')))]
    },
    async close() {
      await stop()
      await database?.stop()
    },
  }
}

async function startNodeApp(name, options) {
  const command = [await backendNode(), '--require', sourceOf('loopback-only.cjs'), 'app.mjs']
  return startApp({ command: () => command, cwd: await install(name), ...options })
}

export const startStrapi = () => startNodeApp('strapi', { hasDatabase: true })
export const startPayload = () => startNodeApp('payload', { hasDatabase: true, prefix: '/api' })

export async function startDirectus() {
  const server = await startNodeApp('directus', { hasDatabase: true })
  return { ...server, tokens: () => server.order({ tokens: true }) }
}

export async function startNestJs() {
  const server = await startNodeApp('nestjs', { account: { username: 'demo', password: byEmail.password } })
  return { ...server, revoke: undefined }
}

export const startLaravel = () =>
  startApp({
    command: (port) => ['php', '-q', '-S', `127.0.0.1:${port}`, 'index.php'],
    cwd: sourceOf('laravel'),
  })

export const startRails = () => startApp({ command: () => ['ruby', 'app.rb'], cwd: sourceOf('rails') })
