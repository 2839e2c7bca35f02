import assert from 'node:assert/strict'
import { after } from 'node:test'
import { closeContext, launchChromium } from '../support/chromium.mjs'
import { until } from '../support/index.mjs'

const PATIENCE = 30_000

let launching
after(async () => (await launching)?.close())

/** An empty browser profile for one test, which fails if any of its tabs throws. `open(path)` adds a tab. */
export async function openProfile(t, baseURL, options) {
  const context = await (await (launching ??= launchChromium())).newContext({ baseURL, ...options })
  context.setDefaultTimeout(PATIENCE)
  const thrown = []
  context.on('weberror', (failure) => thrown.push(failure.error().message))
  t.after(async () => {
    await closeContext(context)
    assert.deepEqual(thrown, [])
  })

  async function open(path) {
    const page = await context.newPage()
    await page.goto(path)
    return page
  }
  return { context, open }
}

/** Waits until the element's text is `expected`, or matches it. */
export async function sees(page, selector, expected) {
  const check = expected instanceof RegExp ? assert.match : assert.equal
  const what = `${selector} to show ${expected}`
  await until(async () => check(await page.innerText(selector), expected) ?? true, { timeout: PATIENCE, what })
}

/** Waits until the tab's address is this path and query. */
export async function arrives(page, expected) {
  const target = () => decodeURIComponent(page.url().replace(/^\w+:\/\/[^/]+/, ''))
  await until(() => assert.equal(target(), expected) ?? true, {
    timeout: PATIENCE,
    what: `the tab to be at ${expected}`,
  })
}

/** Waits until React has taken over the element. */
export function hydrated(page, selector = 'header') {
  return page.waitForFunction(
    (given) => Object.keys(document.querySelector(given) ?? {}).some((key) => key.startsWith('__reactFiber')),
    selector,
  )
}

/** Returns a check that the tab still holds the document it has now. */
export async function watchForReload(page) {
  await page.evaluate(() => (window.isSameDocument = true))
  return async () => assert.equal(await page.evaluate(() => window.isSameDocument), true, 'the tab was reloaded')
}

/** Returns a check that the tab has not so much as begun to load another page since. */
export function watchForLeaving(page) {
  const loads = []
  page.on('request', (request) => request.isNavigationRequest() && loads.push(request.url()))
  return async () => {
    // A load that had begun is reported before this request ends.
    await page.evaluate(() => fetch(location.href).then(() => {}))
    assert.deepEqual(loads, [])
  }
}
