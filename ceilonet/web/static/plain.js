// The script of the pages that the server draws whole.

import { start } from "./core/page.js"

start()
