// Runs a script on one of the runtimes.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import { MINUTE } from '../../scripts/lib/run.mjs'
import { scratch } from '../install/project.mjs'
import { sleep } from '../support/wait.mjs'

/** Emulation on a busy machine is slow. */
const DEADLINE = 5 * MINUTE

/** `runtime` is what `prepare` returned. */
export function startProgram(runtime, argv, { cwd, env }) {
  // Under Wine, Node can use files for these but not pipes.
  const [input, output] = ['input', 'output'].map((name) => path.join(scratch(), name))
  const stdio = [fs.openSync(input, 'w+'), fs.openSync(output, 'a'), fs.openSync(output, 'a')]
  const [command, ...args] = [...runtime.command, ...argv]
  const child = spawn(command, args, {
    cwd,
    stdio,
    env: { ...process.env, NODE_TEST_CONTEXT: undefined, NODE_ENV: undefined, ...runtime.env, ...env },
  })
  for (const descriptor of stdio) fs.closeSync(descriptor)
  const kill = () => child.kill('SIGKILL')
  process.once('exit', kill)
  const closed = once(child, 'close').finally(() => process.off('exit', kill))
  const log = () => stripVTControlCharacters(fs.readFileSync(output, 'utf8'))

  async function waitForLog(pattern) {
    for (const end = Date.now() + DEADLINE; ; await sleep(50)) {
      const isOver = child.exitCode !== null || child.signalCode !== null || Date.now() > end
      const match = log().match(pattern)
      if (match) return match
      if (isOver) throw new Error(`The program never printed ${pattern}:\n${log()}`)
    }
  }

  /** Resolves to the exit status, or to the signal. */
  async function ended() {
    const timer = setTimeout(kill, DEADLINE)
    const [code, signal] = await closed.finally(() => clearTimeout(timer))
    return signal ?? code
  }

  function stop(signal = 'SIGKILL') {
    child.kill(signal)
    return ended()
  }
  return { log, waitForLog, ended, stop }
}
