"""Results as people read them: screens, pages, spreadsheets and test reports."""
