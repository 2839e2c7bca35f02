// An app whose pages lie below a folder such as app/[locale], and the languages that it has.
import { join } from 'node:path'
import { filesBelow } from '../next/layout/layout'
import { findModule, sourceOf, type App } from './app'
import { UsageError } from './usage'

const TAG = /^[a-z]{2,3}([-_][a-z\d]{2,8})*$/i
const SETTINGS = ['i18n/routing', 'i18n/config', 'i18n/settings', 'i18n-config', 'i18n', 'proxy', 'middleware']
const TRANSLATIONS = ['messages', 'dictionaries', 'locales']

export function localesFromOption(text: string): string[] {
  const tags = text.split(',').map((tag) => tag.trim())
  if (!tags.every((tag) => TAG.test(tag))) throw new UsageError('--locales takes language tags, such as en,de,pt-BR.')
  return tags
}

/** From a `locales` list in one of the usual modules, or else the names of the translation files. Empty if neither. */
export function findLocales(app: App, localeFolder: string): string[] {
  const modules = SETTINGS.flatMap((name) => findModule(app, name) ?? findModule({ ...app, root: '.' }, name) ?? [])
  const parents = ['.', app.root, join(app.root, localeFolder)]
  const folders = parents.flatMap((parent) => TRANSLATIONS.map((name) => join(app.dir, parent, name)))
  const lists = [...modules.map((path) => listedIn(sourceOf(app.dir, path))), ...folders.map(namesIn)]
  return lists.map((names) => [...new Set(names)].filter((name) => TAG.test(name))).find((tags) => tags.length) ?? []
}

function listedIn(source: string): string[] {
  const list = /\b(?:locales|languages)\s*[:=]\s*\[([^\]{]*)\]/i.exec(source)?.[1] ?? ''
  return [...list.matchAll(/['"`]([\w-]+)['"`]/g)].map(([, tag]) => tag!)
}

const namesIn = (folder: string): string[] => filesBelow(folder).map((file) => file.split(/[/.]/)[0]!)
