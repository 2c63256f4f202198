; UNTESTED: this script has never been compiled or run. It is for Inno Setup 6.3 or later.
; build.py defines Version, Bundle (PyInstaller's folder) and Icon.

#define Program "{app}\CT Studio.exe"

[Setup]
AppId=ctstudio
AppName=CT Studio
AppVersion={#Version}
DefaultDirName={autopf}\CT Studio
DisableProgramGroupPage=yes
PrivilegesRequired=lowest
PrivilegesRequiredOverridesAllowed=dialog
ArchitecturesAllowed=x64compatible
ArchitecturesInstallIn64BitMode=x64compatible
MinVersion=10.0
ChangesAssociations=yes
InfoBeforeFile={#Bundle}\NOTICE.txt
SetupIconFile={#Icon}
UninstallDisplayIcon={#Program}
Compression=lzma2
SolidCompression=yes
WizardStyle=modern

[Tasks]
Name: desktopicon; Description: "{cm:CreateDesktopIcon}"; Flags: unchecked

[InstallDelete]
; An older version's libraries must not mix with these.
Type: filesandordirs; Name: "{app}\_internal"
Type: filesandordirs; Name: "{app}\licences"

[Files]
Source: "{#Bundle}\*"; DestDir: "{app}"; Flags: recursesubdirs ignoreversion

[Icons]
Name: "{autoprograms}\CT Studio"; Filename: "{#Program}"; WorkingDir: "%USERPROFILE%"
Name: "{autodesktop}\CT Studio"; Filename: "{#Program}"; WorkingDir: "%USERPROFILE%"; Tasks: desktopicon
; A prompt in which the console program, ctstudio.exe, is on the PATH.
Name: "{autoprograms}\CT Studio prompt"; Filename: "{cmd}"; Parameters: "/k set ""PATH={app};%PATH%"""; WorkingDir: "%USERPROFILE%"

[Registry]
Root: HKA; Subkey: "Software\Classes\.ctstudio"; ValueType: string; ValueData: "CTStudio.Session"; Flags: uninsdeletekey
Root: HKA; Subkey: "Software\Classes\CTStudio.Session"; ValueType: string; ValueData: "CT Studio session"; Flags: uninsdeletekey
Root: HKA; Subkey: "Software\Classes\CTStudio.Session\DefaultIcon"; ValueType: string; ValueData: "{#Program},0"
Root: HKA; Subkey: "Software\Classes\CTStudio.Session\shell\open\command"; ValueType: string; ValueData: """{#Program}"" ""%1"""

[Run]
Filename: "{#Program}"; Description: "{cm:LaunchProgram,CT Studio}"; Flags: nowait postinstall skipifsilent
