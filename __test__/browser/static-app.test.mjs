// The hard case for the router's cache: static pages, no initialSession, no guest-only rule, and a basePath.
import { describe, test } from 'node:test'
import { closePage } from '../support/chromium.mjs'
import { follow, signIn, useApp } from './example.mjs'
import { arrives, openProfile, sees, watchForReload } from './profile.mjs'

const press = (page, name) => page.getByRole('button', { name }).click()

describe('an app of static pages', () => {
  const app = useApp('browser-static-app', new URL('static-app', import.meta.url))

  async function openPrefetched(open, path) {
    const page = await open('about:blank')
    const prefetched = page.waitForResponse((response) => response.url().includes('/vault?_rsc'))
    await page.goto(path)
    await prefetched
    return page
  }

  test('a protected link that was prefetched before a login opens after it', async (t) => {
    const page = await openPrefetched((await openProfile(t, app.url)).open, '/shop/login')
    await sees(page, '#user', 'signed out')
    await press(page, 'Log in by fetch')
    await sees(page, '#user', 'Demo')
    await follow(page, 'Vault')
    await sees(page, 'h1', 'Vault')
  })

  test('a protected page that was cached before a logout does not open after it, by link or by Back', async (t) => {
    const { context, open } = await openProfile(t, app.url)
    for (const goThere of [(page) => follow(page, 'Vault'), (page) => page.goBack()]) {
      await signIn(context, 'demo', '/shop/api')
      const page = await openPrefetched(open, '/shop')
      await follow(page, 'Vault')
      await sees(page, 'h1', 'Vault')
      await follow(page, 'Home')
      await sees(page, 'h1', 'Home')
      // Next leaves a page empty if it is opened while a prefetch of it is being refused, so that must end first.
      const refused = page.waitForResponse((response) => response.status() === 204)
      await press(page, 'Log out')
      await sees(page, '#user', 'signed out')
      await refused
      await page.evaluate(() => new Promise((resolve) => requestIdleCallback(() => resolve(), { timeout: 2000 })))
      await goThere(page)
      await arrives(page, '/shop/login?returnTo=/vault')
      await closePage(page)
    }
  })

  test('a user without the role sees the not-found page, by link and by address', async (t) => {
    const { context, open } = await openProfile(t, app.url)
    await signIn(context, 'demo', '/shop/api')
    const page = await open('/shop')
    await sees(page, '#user', 'Demo')
    await follow(page, 'Staff')
    await sees(page, 'h1', '404')
    await sees(await open('/shop/staff'), 'h1', '404')
  })

  test('the hooks learn of an ended session when requireSession sends the router to the login page', async (t) => {
    const { context, open } = await openProfile(t, app.url)
    await signIn(context, 'admin', '/shop/api')
    const page = await open('/shop')
    await sees(page, '#user', 'Admin')
    await context.request.post('/shop/api/auth/logout')
    await follow(page, 'Staff')
    await arrives(page, '/shop/login?returnTo=/staff')
    await sees(page, '#user', 'signed out')
  })

  test('with JavaScript off, a logout on a page that needs a session ends at the login page', async (t) => {
    const { context, open } = await openProfile(t, app.url, { javaScriptEnabled: false })
    await signIn(context, 'admin', '/shop/api')
    const page = await open('/shop/staff')
    await press(page, 'Leave by action')
    await sees(page, 'h1', 'Login')
  })

  test('a login by server action reaches useRequireAuth and a second tab, though no layout passes it down', async (t) => {
    const { open } = await openProfile(t, app.url)
    const other = await open('/shop')
    const page = await open('/shop/client?a=1')
    await arrives(page, '/shop/login?returnTo=/client?a=1')
    for (const tab of [page, other]) await sees(tab, '#user', 'signed out')
    const checks = await Promise.all([page, other].map(watchForReload))

    await press(page, 'Log in by action')
    await sees(page, 'h1', 'For Demo')
    await sees(other, '#user', 'Demo')
    await press(other, 'Leave by action')
    await sees(other, '#user', 'signed out')
    await arrives(page, '/shop/login?returnTo=/client')
    await checks[1]()
  })
})
