// The script of a saved report or drawing. The page holds it, after the modules that it imports.

import { explore, exploreSchema } from "./explorer.js";

exploreSchema(document);
document.querySelectorAll("#explorer").forEach((explorer) => explore(explorer));
