<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="application/x-ctstudio-session">
    <comment>CT Studio session</comment>
    <sub-class-of type="application/zip"/>
    <icon name="ctstudio"/>
    <glob pattern="*.ctstudio"/>
  </mime-type>
</mime-info>
