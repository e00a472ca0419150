import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

export default defineConfig(
  { ignores: ["**/dist", "src/wasm"] },
  js.configs.recommended,
  // Parts of the tests run in the page, which has `helpers` and `video`.
  {
    files: ["**/*.js"],
    languageOptions: { globals: { ...globals.node, ...globals.browser, helpers: false, video: false } },
  },
  {
    files: ["**/*.ts"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: { "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }] },
  },
);
