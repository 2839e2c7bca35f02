import { accessSync, constants } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'
import { until } from './wait.mjs'

const NAMES = ['chromium', 'chromium-browser', 'google-chrome']

/** It leads to loopback, but the browser does not know that, and keeps no `Secure` cookie for it over http. */
export const PLAIN_HOST = 'plain.test'

// The tests only ever talk to loopback, so the browser gets no other name resolved and makes no calls of its own.
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-proxy-server',
  `--host-resolver-rules=MAP *.localhost 127.0.0.1, MAP ${PLAIN_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.*, EXCLUDE ::1`,
]

/** Starts the system's Chromium, headless, with an empty profile. Returns Playwright's `Browser`; the caller closes it. */
export function launchChromium() {
  return chromium.launch({ executablePath: findChromium(), args: FLAGS })
}

/**
 * Use this for `page.close()`, which can wait for ever: Chromium forgets a close that meets the end of a navigation
 * (https://crbug.com/536385539). Playwright sends the `runBeforeUnload` kind each time it is asked, so that is repeated.
 */
export async function closePage(page) {
  const isClosed = () => {
    if (page.isClosed()) return true
    // A tab that closes meanwhile fails the call.
    page.close({ runBeforeUnload: true }).catch(() => {})
    return false
  }
  await until(isClosed, { every: 100, what: `the tab at ${page.url()} to close` })
}

/** Use this for `context.close()`, which can wait for ever in the same way while it has tabs. */
export async function closeContext(context) {
  await Promise.all(context.pages().map(closePage))
  await context.close()
}

function findChromium() {
  if (process.env.CHROMIUM_PATH) return process.env.CHROMIUM_PATH
  const folders = (process.env.PATH ?? '').split(delimiter)
  const found = NAMES.flatMap((name) => folders.map((folder) => join(folder, name))).find(isExecutable)
  if (!found) throw new Error('No Chromium on PATH. Install it (`apt-get install chromium`) or set CHROMIUM_PATH.')
  return found
}

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK)
    return true
  } catch {
    return false
  }
}

/** The status and JSON fields of a call that the page itself makes. */
export const fetchInPage = (page, path, method = 'GET') =>
  page.evaluate(
    async ([url, init]) => {
      const response = await fetch(url, init)
      return { status: response.status, ...(await response.json()) }
    },
    [path, { method }],
  )
