import { execFileSync, fork } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createBrowser } from '../support/browser.mjs'
import { SECRET } from '../support/doors.mjs'

/** What a process may allocate beyond what it holds once it serves. Past it an allocation fails, which ends it. */
export const MEMORY_CAP = 512 * 1024 * 1024

/** For `describe`. */
export const ON_LINUX = { skip: process.platform !== 'linux' && 'needs /proc and prlimit', timeout: 300_000 }

/** A door in a process of its own, under `MEMORY_CAP`. Every path is public unless `config` says otherwise. */
export async function startCapped(door, config) {
  const child = fork(new URL('capped-main.mjs', import.meta.url), {
    execArgv: [],
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  })
  const exited = once(child, 'exit')
  child.send({ door, config: { secret: SECRET, ...config, proxy: { publicEndpoints: ['**'], ...config.proxy } } })
  const ended = exited.then(([code]) => Promise.reject(new Error(`The door's process ended with ${code}`)))
  const [origin] = await Promise.race([once(child, 'message'), ended])
  const browser = createBrowser(origin)
  await browser.session()

  const read = (file) => readFileSync(`/proc/${child.pid}/${file}`, 'utf8')
  const memory = (field) => 1024 * Number(read('status').match(`${field}:\\s*(\\d+)`)[1])
  execFileSync('prlimit', [`--pid=${child.pid}`, `--data=${memory('VmData') + MEMORY_CAP}`, '--core=0'])
  return {
    origin,
    browser,
    pid: child.pid,
    memory,
    /** Fields 14 and 15 of proc(5). */
    cpuTicks() {
      const [user, system] = read('stat').split(') ').at(-1).split(' ').slice(11)
      return Number(user) + Number(system)
    },
    async close() {
      child.kill('SIGKILL')
      await exited
    },
  }
}
