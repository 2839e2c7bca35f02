// Tries a backend, for `doctor` and `init`.
import { causeOf, withCookieToken } from './cause'
import type { Contract } from './contract'
import { discover, withCallsBesideLogin } from './discover'
import { examine, type Fields } from './examine'
import { render, reportOf, type Report } from './report'
import { Site } from './site'

export interface Finding {
  contract: Contract
  report: Report
  /** The report as `doctor` prints it. */
  text: string
  /** After a failed login, a contract that may work. It is a guess, so the user decides whether it is tried. */
  suggestion: Contract | undefined
}

interface Options {
  /** `given` is the whole contract, so none is searched for. A preset always is. */
  isChosen?: boolean
  wrongCode?: Fields
  /** Those about the app, to report beside the backend's. */
  warnings?: string[]
}

/** With no `fields` no login can work, and `contract` is the likeliest one. Throws if there is no login path. */
export async function findContract(
  url: string,
  given: Contract,
  fields: Fields,
  options: Options = {},
): Promise<Finding> {
  const site = new Site(url, given.changes?.headers)
  const examination = await examinationOf(site, given, fields, options)
  const report = reportOf(url, examination, options.warnings ?? [], await causeOf(site, examination))
  return { contract: examination.contract, report, text: render(report), suggestion: withCookieToken(examination) }
}

async function examinationOf(site: Site, given: Contract, fields: Fields, { isChosen, wrongCode }: Options) {
  if (given.preset || wrongCode) return examine(site.url, given, fields, wrongCode)
  if (!isChosen) return discover(site, given, fields)
  return withCallsBesideLogin(site, await examine(site.url, given, fields), fields)
}
