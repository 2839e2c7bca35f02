// What the system says of TCP sockets. Linux only.
import { readFileSync } from 'node:fs'
import { sleep } from './wait.mjs'

const TIME_WAIT = '06'
const LISTEN = '0A'

const read = () => readFileSync('/proc/net/tcp', 'utf8').split('\n')
const inHex = (port) => `:${port.toString(16).toUpperCase().padStart(4, '0')}`

let coming
/**
 * A read blocks the process, and other test files leave thousands of rows. Tests that poll side by side share the next
 * read, or they would starve the servers that they run into a time-out.
 */
function nextRead() {
  coming ??= sleep(50).then(() => {
    coming = undefined
    return read()
  })
  return coming
}

function socketsWith(address, rows) {
  return rows
    .filter((row) => row.includes(address))
    .map((row) => row.trim().split(/\s+/))
    .map(({ 1: local, 2: remote, 3: state, 9: inode }) => ({ local, remote, state, isOpen: inode !== '0' }))
}

/** How many connections to `port` a process still holds open, on the side that accepted them. */
export function acceptedOn(port) {
  const address = inHex(port)
  const isHeld = ({ local, state, isOpen }) => local.endsWith(address) && state !== LISTEN && isOpen
  return socketsWith(address, read()).filter(isHeld).length
}

/**
 * The connections to a loopback port that the system holds on the caller's side. That includes those that a process has
 * closed with bytes unsent, unless `openOnly`.
 */
export async function connectionsTo(port, { openOnly = false } = {}) {
  const address = `0100007F${inHex(port)}`
  const isHeld = ({ remote, state, isOpen }) => remote === address && state !== TIME_WAIT && (isOpen || !openOnly)
  return socketsWith(address, await nextRead()).filter(isHeld).length
}
